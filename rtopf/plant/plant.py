"""The grid through time: begin a step, apply its commands in order of arrival, end it."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from rtopf.arrays import Floats, clip
from rtopf.plant.actuators import Actuators
from rtopf.plant.meter import measure
from rtopf.plant.solvers import make_solver
from rtopf.problem.regulation import Regulation
from rtopf.problem.state import Point
from rtopf.problem.units import Units
from rtopf.profiles.schedule import Overrides, Situation
from rtopf.signals import Measurement, Setpoints
from rtopf.study import Study

_LAG_EDGES = np.array([0, 0.125, 0.25, 0.5, 0.75, 1, 1.5, 2, 3, 5, np.inf])
"""Where a lagging device's path is cut for the time-weighted objective, in time constants."""


@dataclass(frozen=True)
class Outcome:
    """One finished step."""

    step: int
    situation: Situation
    point: Point | None
    """The state at its end; None where there is no solution."""
    objective: float
    objective_time_weighted: float
    """Over the time for which there was a solution."""
    unsolved_s: float
    command_time_s: float | None


class Plant:
    def __init__(self, study: Study):
        self._study, self._scenario, self._problem = study, study.scenario, study.problem
        self.units = Units(study.problem)
        solver = make_solver(self._scenario.grid.solver, study.net, study.network, study.case)
        self._regulating = Regulation(study.problem, solver, regulate=True)
        self._regulation = Regulation(study.problem, solver, regulate=self._scenario.grid.generators == "voltage")
        self.point: Point | None = study.start
        """The present state."""
        self.situation = study.schedule.at(0)
        self._last = (study.start, self.situation.conditions)
        vm = np.abs(study.start.v[study.network.devices.node])
        self._actuators = Actuators(study.start.u, vm, self._scenario.imperfections, self._scenario.seed)
        self._command_time_s: float | None = None

    def begin(self, step: int, overrides: Overrides | None = None) -> Measurement:
        """Set the step's loads and ranges, solve, and measure: the paper's x⁰(t)."""
        self._step, self.situation = step, self._study.schedule.at(step, overrides)
        self._clock_s = step * self._scenario.time.step_s
        self._integral = self._solved_s = self._unsolved_s = 0.0
        self._settle()
        conditions = self.situation.conditions
        u = (
            self.point.u
            if self.point
            else clip(self._actuators.at(self._clock_s)[0], conditions.lower, conditions.upper)
        )
        return measure(self.units, self._scenario, step, self.situation, self.point, u, self._command_time_s)

    def apply(self, setpoints: Setpoints, arrival_s: float, measurement_time_s: float) -> None:
        self._pass_time(arrival_s)
        number = max(round(measurement_time_s / self._scenario.time.step_s), 0)
        u = self.units.powers(setpoints.p_mw, setpoints.q_mvar)
        self._actuators.command(u, setpoints.vm_pu, self._clock_s, number)
        self._command_time_s = measurement_time_s
        if not self._actuators.lag_s:
            self._settle()

    def end(self) -> Outcome:
        self._pass_time((self._step + 1) * self._scenario.time.step_s)
        mean = self._integral / self._solved_s if self._solved_s else np.nan
        return Outcome(
            self._step, self.situation, self.point, self.objective, mean, self._unsolved_s, self._command_time_s
        )

    def _pass_time(self, until_s: float) -> None:
        length, lag_s = until_s - self._clock_s, self._actuators.lag_s
        if length < 1e-7:
            return
        pieces = [(length, self.objective)]
        if lag_s:
            fine = self._scenario.evaluates(self._step)
            edges = np.unique(np.minimum(lag_s * _LAG_EDGES, length)) if fine else np.array([0, length])
            pieces = [
                (b - a, self._value(self._solve(*self._actuators.at(self._clock_s + (a + b) / 2))))
                for a, b in pairwise(edges)
            ]
        for seconds, value in pieces:
            if np.isnan(value):
                self._unsolved_s += seconds
            else:
                self._integral += seconds * value
                self._solved_s += seconds
        self._clock_s = until_s
        if lag_s:
            self._settle()

    def _settle(self) -> None:
        self.point = self._solve(*self._actuators.at(self._clock_s))
        self.objective = self._value(self.point)
        if self.point is not None:
            self._last = (self.point, self.situation.conditions)

    def _value(self, point: Point | None) -> float:
        return np.nan if point is None else self._problem.value(point, self.situation.conditions)

    def _solve(self, u: Floats, vm: Floats) -> Point | None:
        """From the last solution, directly or in small steps; or else from the commanded voltages."""
        conditions, (last, before) = self.situation.conditions, self._last
        found = self._regulation.solve(u, vm, conditions, last)
        if found is None and self.point is not None:
            found = self._regulation.approach(u, vm, conditions, last, before)
        if found is None:
            unsaturated = Point(self._study.start.v, (conditions.lower + conditions.upper) / 2)
            if near := self._regulating.solve(u, vm, conditions, unsaturated):
                found = self._regulation.solve(u, vm, conditions, near)
        return found
