"""Algorithm 1: one descent step a tick, with the direction left to a method."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats
from rtopf.control.built_in import View
from rtopf.control.quasi_newton.coordinates import Chart, Coordinates
from rtopf.control.quasi_newton.linearised import Linearised
from rtopf.control.simulator import Simulator
from rtopf.powerflow.sparse_lu import SingularMatrix
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.sections.controller import Controller

_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 20
_LOST = 2e-3
"""Penalties that exceed those expected, or those at the last reset, by this share of f_t mean a far optimum."""
_CURVED = 1e-3
"""A full step whose penalties exceed those expected by this share of f_t is worth a power flow to bend it."""

Pair = tuple[Floats, Floats]


@dataclass(frozen=True)
class Direction:
    step: Floats
    slope: Floats | None = None
    """The penalties' slopes at the start of a correction pair, and the `gradient` there. None makes no pair."""
    gradient: Floats | None = None
    penalty: float | None = None
    """What the penalties should come to after the step, if the method knows. Then both gradients are at `slope`."""
    bent: Callable[[Point], Floats] | None = None
    """From the point that the step reached: the step that allows for how the limited quantities curved on the way."""


@dataclass(frozen=True)
class _Step:
    point: Point
    value: float
    length: float
    """The α that backtracking found; 0 if it found none."""
    pair: Pair | None = None
    expected_penalty: float | None = None


class Descent(ABC):
    def __init__(self, simulator: Simulator, settings: Controller):
        self._simulator, self._problem, self._predicts = simulator, simulator.problem, settings.predict
        self._coordinates = Coordinates(simulator, settings.safeguard)
        self._first_curvature = simulator.problem.weights["voltage"] / 5
        self._sent: Point | None = None
        self._usual_penalty: float | None = None

    @abstractmethod
    def _direction(self, chart: Chart, here: Linearised, gradient: Floats) -> Direction: ...

    @abstractmethod
    def _learn(self, length: float, pair: Pair | None) -> None:
        """Step 6: take in the step's α, and its changes in x and in the gradient of the same f_t."""

    def step(self, view: View) -> Point | None:
        fresh = view.reset and self._descend(self._simulator.outcome(view.reset, view.conditions), view.conditions)
        if view.reset and view.must_reset:
            fresh, own = fresh or _Step(view.reset, np.inf, 0), None
        else:
            own = self._descend(self._origin(view), view.conditions)
        chosen = fresh if fresh and (own is None or fresh.value < own.value) else own
        if chosen is None:
            view.note("lost_track")
            if view.reset is None:
                return None
            chosen = fresh = _Step(view.reset, np.inf, 0)
        if chosen is fresh:
            view.note("reset_taken")
        self._learn(chosen.length, chosen.pair)
        penalty = chosen.value - self._problem.cost(chosen.point, view.conditions)
        if view.reset or self._usual_penalty is None:
            self._usual_penalty = penalty
        elif penalty > max(self._usual_penalty, chosen.expected_penalty or 0) + _LOST * self._problem.scale(
            chosen.point, view.conditions
        ):
            view.note("lost_track")
        self._sent = chosen.point
        return chosen.point

    def _origin(self, view: View) -> Point | None:
        """Step 1. Where the measured controls are stale or noisy, the last command stands in."""
        for point in (self._sent, view.measured) if self._predicts or view.estimated else (view.measured, self._sent):
            if point is not None and (found := self._simulator.outcome(point, view.conditions)):
                return found
        return None

    def _descend(self, origin: Point | None, conditions: Conditions) -> _Step | None:
        """Steps 2 to 5."""
        if origin is None:
            return None
        chart, value = Chart(self._coordinates, origin, conditions), self._problem.value(origin, conditions)
        try:
            here = chart.linearised(origin)
            gradient = here.gradient(here.slope)
            direction = self._direction(chart, here, gradient)
            slope, length = float(gradient @ direction.step), 1.0
            if not -slope > 1e-13 * self._problem.scale(origin, conditions):
                return _Step(origin, value, 1.0, None, direction.penalty)
            for _ in range(_BACKTRACKS):
                point, found = self._trial(chart, direction, length, conditions)
                if point is not None and found <= value + _SUFFICIENT_DECREASE * length * slope:
                    return _Step(point, found, length, self._pair(chart, direction, point), direction.penalty)
                length /= 2
        except (SingularMatrix, np.linalg.LinAlgError):
            pass
        return _Step(origin, value, 0.0)

    def _trial(self, chart: Chart, direction: Direction, length: float, now: Conditions) -> tuple[Point | None, float]:
        """A point of the line search, and f_t there. The full step may get a second-order correction."""
        point = chart.move(length * direction.step)
        found = self._simulator.value(point, now)
        if point is None or length < 1 or direction.bent is None or direction.penalty is None:
            return point, found
        if found - self._problem.cost(point, now) - direction.penalty < _CURVED * self._problem.scale(point, now):
            return point, found
        other = chart.move(direction.bent(point))
        value = self._simulator.value(other, now)
        return (other, value) if value < found else (point, found)

    @staticmethod
    def _pair(chart: Chart, direction: Direction, point: Point) -> Pair | None:
        if direction.slope is None:
            return None
        there = chart.linearised(point)
        return chart.position(point), there.gradient(
            there.slope if direction.penalty is None else direction.slope
        ) - direction.gradient
