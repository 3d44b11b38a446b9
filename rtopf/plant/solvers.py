"""The power flow of a pandapower net in three forms, each a `Solver`."""

import copy
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandapower as pp
import pandas as pd

from rtopf.arrays import Complexes, Floats, Ints, Mask
from rtopf.network.model import Network
from rtopf.powerflow.choice import make_power_flow
from rtopf.powerflow.regulation import COLLAPSED, Regulation, Solver
from rtopf.problem.objective import Problem
from rtopf.readers.pandapower import internals
from rtopf.readers.pandapower.tables import Net

_ITERATIONS = 15
_INJECTING = ("load", "sgen", "gen", "ext_grid", "storage", "motor", "dcline")


MakeRegulation = Callable[[bool, Floats | None], Regulation]


def on_solver(name: str, net: Net, problem: Problem, case: internals.Case) -> MakeRegulation:
    """The solver is the one that `grid.solver` names. `problem` may have open branches, which `net` has closed."""
    network = problem.network
    if name == "auto":
        return make_power_flow(problem, network.tolerance).regulation
    return partial(Regulation, problem, _Runpp(net, network) if name == "runpp" else _newtonpf(network, case))


def _newtonpf(network: Network, case: internals.Case) -> Solver:
    slack, admittance = network.devices.node[network.devices.slack], network.admittance
    is_slack = np.isin(np.arange(network.nodes), slack)

    def types(keep: Mask) -> tuple[Ints, Ints, Ints]:
        return slack, np.flatnonzero(keep & ~is_slack), np.flatnonzero(~keep)

    def pandapower(v: Complexes, power: Complexes, keep: Mask) -> Complexes | None:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # a singular Jacobian warns
            return internals.newton(case, admittance, power, v, types(keep), network.tolerance, _ITERATIONS)

    return pandapower


def run_from(net: Net, network: Network, v: Complexes) -> Complexes | None:
    """`runpp`, started at `v`. Returns the node voltages, turned so that the first slack has its angle."""
    buses, devices = network.buses, network.devices
    net.user_pf_options = {k: x for k, x in net.user_pf_options.items() if k not in internals.SOLVER_OPTIONS}
    start = pd.Series(v[buses.node], buses.ids).reindex(net.bus.index, fill_value=1).to_numpy()
    # As lists: with arrays, pandapower fails on three-winding transformers and extended wards.
    starts = [{"init_vm_pu": np.abs(start).tolist(), "init_va_degree": np.angle(start, deg=True).tolist()}]
    if network.nodes > len(np.unique(buses.node)):
        starts.append({"init": "dc"})  # nodes with no bus cannot be given a start
    for init in starts:
        try:
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                tolerance = network.tolerance * network.base_mva / net.sn_mva
                pp.runpp(net, tolerance_mva=tolerance, max_iteration=_ITERATIONS, numba=False, **init)
        except pp.LoadflowNotConverged:
            continue
        solved, slack = internals.node_voltages(net, buses), devices.node[devices.slack][0]
        if np.abs(solved).min() > COLLAPSED:
            return solved * np.exp(1j * (np.angle(v[slack]) - np.angle(solved[slack])))
    return None


class _Runpp:
    """The user's branches and shunts, with one load and one switchable generator at each node."""

    def __init__(self, net: Net, network: Network):
        self._net = net = copy.deepcopy(net)
        self._network, devices = network, network.devices
        self._nodes, first = np.unique(network.buses.node, return_index=True)
        for table in _INJECTING:
            net[table] = net[table].iloc[:0]
        for table in ("ward", "xward"):
            net[table].loc[:, ["ps_mw", "qs_mvar"]] = 0.0
        for name in np.array(network.branches.names)[~network.branches.y_other.any(axis=0)]:
            table, index = name.split()[0], int(name.split()[1])
            table = table if table != "branch" else "impedance" if index in net.impedance.index else "trafo"
            net[table].loc[index, "in_service"] = False
        pp.create_loads(net, network.buses.ids[first], 0.0)
        pp.create_gens(net, network.buses.ids[first], 0.0)
        self._slack = devices.node[devices.slack]
        for bus, angle in zip(devices.bus[devices.slack], devices.va_set[devices.slack], strict=True):
            pp.create_ext_grid(net, network.buses.ids[bus], va_degree=np.degrees(angle))

    def __call__(self, v: Complexes, power: Complexes, keep: Mask) -> Complexes | None:
        net, nodes, base = self._net, self._nodes, self._network.base_mva
        net.load["p_mw"], net.load["q_mvar"] = -base * power.real[nodes], -base * power.imag[nodes]
        net.gen["vm_pu"], net.gen["in_service"] = np.abs(v[nodes]), keep[nodes] & ~np.isin(nodes, self._slack)
        net.ext_grid["vm_pu"] = np.abs(v[self._slack])
        return run_from(net, self._network, v)
