"""Putting a study's plant together, at its starting point."""

from rtopf.errors import InputError
from rtopf.opf.solver import Dispatcher, OpfFailed, Solution
from rtopf.plant.actuators import Actuators
from rtopf.plant.agreement import check_against_runpp
from rtopf.plant.charge import within_energy
from rtopf.plant.meters import Meters
from rtopf.plant.plant import Plant
from rtopf.plant.solvers import on_solver
from rtopf.plant.steady_state import SteadyState
from rtopf.problem.state import Conditions, Point
from rtopf.problem.units import Units
from rtopf.study import Study


def make_plant(study: Study) -> Plant:
    scenario, problem, units = study.scenario, study.problem, Units(study.problem)
    meters = Meters(units, scenario.meters, scenario.imperfections, scenario.seed)
    start, solution = _first_optimum(study)
    regulation = on_solver(scenario.grid.solver, study.net, problem, study.case)
    return Plant(
        units,
        study.schedule,
        SteadyState(problem, regulation, scenario.grid, start, _first_conditions(study)),
        Actuators(start.u, units.setpoints(start).vm_pu, problem.balancing, scenario.imperfections, scenario.seed),
        meters,
        scenario.time.step_s,
        solution,
    )


def _first_conditions(study: Study) -> Conditions:
    batteries = study.network.batteries
    return within_energy(study.schedule.at(0).conditions, batteries, batteries.initial, study.scenario.time.step_s)


def starting_point(study: Study) -> Point:
    """x*(0), at which the model has been checked against `runpp`."""
    return _first_optimum(study)[0]


def _first_optimum(study: Study) -> tuple[Point, Solution | None]:
    conditions, settings, source = _first_conditions(study), study.scenario.controller, study.scenario.network
    dispatcher = Dispatcher(study.problem, settings.limits == "hard", settings.margin)
    try:
        point = dispatcher.solve(conditions)
    except OpfFailed as error:
        raise InputError(
            f"{source}: {error} at the first step. Check that the network can carry its loads, and loads.profile.base."
        ) from None
    check_against_runpp(study.net, study.network, point, conditions, source)
    return point, dispatcher.penalised.last if dispatcher.penalised else None
