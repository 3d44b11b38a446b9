"""Putting a study's plant together, at its starting point."""

from dataclasses import replace
from functools import partial

from rtopf.errors import InputError
from rtopf.opf.solver import Dispatcher, OpfFailed, Solution
from rtopf.plant.actuators import Actuators
from rtopf.plant.agreement import check_against_runpp
from rtopf.plant.charge import within_energy
from rtopf.plant.meters import Meters
from rtopf.plant.plant import Plant
from rtopf.plant.solvers import on_solver
from rtopf.plant.steady_state import SteadyState
from rtopf.plant.volt_var import SmartInverters
from rtopf.problem.state import Conditions, Point
from rtopf.problem.units import Units
from rtopf.scenario.sections.volt_var import VoltVar
from rtopf.study import Study

_NO_CAP = 1e6
"""In pu: PV and wind that have had no command deliver all that is available."""


def make_plant(study: Study) -> Plant:
    scenario, problem, units = study.scenario, study.problem, Units(study.problem)
    meters = Meters(units, scenario.meters, scenario.imperfections, scenario.seed, study.areas)
    start, solution = _first_optimum(study)
    solver = partial(on_solver, scenario.grid.solver, study.net, case=study.case)
    steady = SteadyState(problem, solver, scenario.grid, start, _first_conditions(study))
    devices, pv = study.network.devices, study.network.devices.renewables
    u, vm = start.u, units.setpoints(start).vm_pu
    if scenario.controller.starts_from_network:
        u, vm = devices.initial.copy(), devices.vm_set
        u[pv] = _NO_CAP
        if steady.solve(u, vm, _first_conditions(study)) is None and scenario.controller.start == "network":
            raise InputError(
                f"{scenario.network}: at its own set points the first step's power flow has no solution. "
                "Save a solved dispatch in it, or set grid.balancing: shared, or controller.start: optimum."
            )
    actuators = Actuators(u, vm, problem.balancing, pv, scenario.imperfections, scenario.seed)
    smart = None
    if scenario.controller.method == "volt_var":
        smart = SmartInverters(study.network, VoltVar.model_validate(scenario.controller.options))
    return Plant(units, study.schedule, steady, actuators, meters, scenario.time.step_s, solution, smart)


def _first_conditions(study: Study) -> Conditions:
    batteries = study.network.batteries
    return within_energy(study.schedule.at(0).conditions, batteries, batteries.initial, study.scenario.time.step_s)


def starting_point(study: Study) -> Point:
    """x*(0), at which the model has been checked against `runpp`."""
    return _first_optimum(study)[0]


def _first_optimum(study: Study) -> tuple[Point, Solution | None]:
    conditions, settings, source = _first_conditions(study), study.scenario.controller, study.scenario.network
    dispatcher = Dispatcher(study.problem, settings.is_hard, settings.fixed_margin)
    try:
        closed = replace(conditions, opened=conditions.opened[:0])
        checked = dispatcher.solve(closed)
        point = dispatcher.solve(conditions) if conditions.opened.any() else checked
    except OpfFailed as error:
        base = " A profile is divided by loads.profile.base." * bool(study.scenario.loads.profile)
        raise InputError(f"{source}: {error} at the first step. {error.advice}{base}") from None
    check_against_runpp(study.net, study.network, checked, closed, source)
    return point, None if settings.is_hard and not dispatcher.gave_way else dispatcher.solution
