"""`rtopf opf`: the classical AC OPF of a network as it stands."""

from dataclasses import replace
from typing import Any

import numpy as np

from rtopf.errors import RunError
from rtopf.opf.diagnosis import explain
from rtopf.opf.solver import Opf, OpfFailed
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point
from rtopf.problem.units import Units
from rtopf.readers.pandapower.tables import numbers
from rtopf.scenario.load import load_scenario
from rtopf.study import Study

_AS_IT_STANDS = {
    "inverters": {"capacity": 0},
    "loads": {"noise": {"amplitude": 0}},
    "pv": {"curtailment_cost": 0},
    "storage": {"control": "flagged"},
}
_SHARPER = (1, 0.1, 0.01, 0.001)
"""With no controller to serve, the corners of costs and curves are narrowed until they no longer matter."""


def solve_network(source: str) -> dict[str, Any]:
    study = Study(load_scenario({"network": source} | _AS_IT_STANDS), single_opf=True)
    study.net.pop("profiles", None)
    network, conditions = study.network, study.schedule.at(0).conditions
    try:
        problem, point = _solve(study, conditions)
    except OpfFailed as error:
        raise RunError(f"{source}: {error}") from None
    v, (p_mw, q_mvar) = point.v[network.buses.node], Units(problem).physical(point.u)
    wanted = numbers(study.net.bus.loc[network.buses.ids], "reference_va_degree")
    for k in np.flatnonzero(~np.isnan(wanted)):  # a reference bus with no generator
        island = network.island[network.buses.node]
        v[island == island[k]] *= np.exp(1j * (np.radians(wanted[k]) - np.angle(v[k])))
    return {
        "objective": problem.cost(point, conditions),
        "objective_unit": "MW of losses" if network.costs.losses else "cost per hour",
        "bus_ids": network.layout.bus_ids,
        "vm_pu": np.abs(v).tolist(),
        "va_degree": np.angle(v, deg=True).tolist(),
        "device_ids": network.layout.device_ids,
        "device_bus": network.layout.device_bus,
        "p_mw": p_mw.tolist(),
        "q_mvar": q_mvar.tolist(),
        "notes": network.notes,
        "warnings": network.warnings,
    }


def _solve(study: Study, conditions: Conditions) -> tuple[Problem, Point]:
    """Each narrowing goes on from the last solution and its multipliers. From a new barrier, a control that the
    optimum does not determine would wander through its whole range, and IPOPT not come back to the corners."""
    network, couplings, last = study.network, study.network.devices.couplings, None
    for share in _SHARPER if len(network.costs.kink_entry) or len(couplings.kink_row) else _SHARPER[:1]:
        devices = replace(network.devices, couplings=replace(couplings, kink_width=share * couplings.kink_width))
        costs = replace(network.costs, kink_width=share * network.costs.kink_width)
        problem = Problem(replace(network, costs=costs, devices=devices), study.scenario.penalty)
        opf = Opf(problem, hard=True, nameplate=True)
        opf.last = last
        try:
            point = opf.solve(conditions)
        except OpfFailed as failure:
            message, feasible = explain(problem, conditions, failure)
            try:
                if feasible is None:
                    raise
                point = opf.solve_from(conditions, feasible)
            except OpfFailed:
                raise OpfFailed(message) from None
        last = opf.last
    return problem, point
