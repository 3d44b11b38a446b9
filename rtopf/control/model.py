"""What the built-in methods share: their view of the grid, and a way to try a command on it."""

from dataclasses import dataclass, replace

import numpy as np

from rtopf.arrays import clip, stack, unstack
from rtopf.control.feedback import Feedback
from rtopf.control.forecast import Forecast
from rtopf.control.protocol import Tick
from rtopf.control.reserve import Reserve
from rtopf.problem.objective import Problem
from rtopf.problem.power_flow import PowerFlow
from rtopf.problem.regulation import Regulation
from rtopf.problem.state import Conditions, Point
from rtopf.problem.units import Units
from rtopf.scenario.schema import Scenario
from rtopf.signals import Reset, Setpoints


@dataclass(frozen=True)
class View:
    conditions: Conditions
    """Those that the next command aims at."""
    measured: Point | None
    reset: Point | None


class Model:
    def __init__(self, problem: Problem, scenario: Scenario):
        self.problem, self.network, self.settings = problem, problem.network, scenario.controller
        self.takes_every_reset = scenario.slow_opf.accept == "always"
        self.units, self.power_flow = Units(problem), PowerFlow(problem)
        self.plant = Regulation(problem, self.power_flow.solve, regulate=scenario.grid.generators == "voltage")
        self._feedback = Feedback(2 * self.network.nodes, 100 * self.network.tolerance)
        self._demand, self._ranges = Forecast(), Forecast()
        self._reserve = Reserve(problem, scenario.time.step_s)

    def view(self, tick: Tick) -> View:
        network, measurement = self.network, tick.measurement
        conditions, measured = self.units.conditions(measurement), self.units.point(measurement)
        demand, lower, upper = conditions.demand, conditions.lower, conditions.upper
        if measured is not None:
            flowing = measured.v * np.conj(network.admittance @ measured.v)
            drawn = network.demand_at(demand, np.abs(measured.v))
            self._feedback.observe(network.injection(measured.u) - stack(flowing + drawn))
        change = self._feedback.offset
        if self.settings.predict:
            ahead = self._demand.change(measurement.time_s, stack(demand), tick.horizon_s)
            change = change + ahead
            moves = self._ranges.change(measurement.time_s, np.concatenate((lower, upper)), tick.horizon_s)
            room = (upper - lower) / 2
            lower, upper = np.array([lower, upper]) + clip(moves.reshape(2, -1), -room, room)
            total, slack = float(demand.real.sum()), np.flatnonzero(network.devices.slack)
            inset = np.minimum(
                self._reserve.size(measurement, total, total + ahead[: network.nodes].sum()), room[slack]
            )
            lower[slack] += inset
            upper[slack] -= inset
        conditions = replace(conditions, demand=demand + unstack(change), lower=lower, upper=upper)
        return View(conditions, measured, self.units.point(tick.reset) if isinstance(tick.reset, Reset) else None)

    def outcome(self, command: Point, conditions: Conditions) -> Point | None:
        """Where the grid would settle if it were sent `command`."""
        return self.plant.solve(command.u, np.abs(command.v[self.network.devices.node]), conditions, command)

    def value(self, point: Point | None, conditions: Conditions) -> float:
        return np.inf if point is None else self.problem.value(point, conditions)

    def scale(self, point: Point) -> float:
        """The size of a gap that matters: f_t's order, even where its terms cancel."""
        costs = self.network.costs
        turnover = costs.price * max(float(np.abs(point.u[: len(self.network.devices)]).sum()), 0.1)
        return turnover * (0.02 if costs.losses else 1)

    def setpoints(self, point: Point) -> Setpoints:
        return self.units.setpoints(point)
