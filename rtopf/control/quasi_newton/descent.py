"""Algorithm 1: one descent step a tick, with the direction left to a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats
from rtopf.control.built_in import View
from rtopf.control.quasi_newton.coordinates import Chart, Coordinates
from rtopf.control.simulator import Simulator
from rtopf.problem.sparse_lu import SingularMatrix
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.schema import Controller

_SUFFICIENT_DECREASE = 1e-4
_BACKTRACKS = 20
_LOST = 2e-3
"""Penalties that have grown by this share of f_t since the last reset mean that the optimum is far away."""


@dataclass(frozen=True)
class _Step:
    point: Point
    value: float
    length: float
    """The α that backtracking found; 0 if it found none."""
    pair: tuple[Floats, Floats] | None = None


class Descent(ABC):
    def __init__(self, simulator: Simulator, settings: Controller):
        self._simulator, self._problem, self._predicts = simulator, simulator.problem, settings.predict
        self._coordinates = Coordinates(simulator, settings.safeguard)
        self._first_curvature = simulator.problem.weights["voltage"] / 5
        self._sent: Point | None = None
        self._usual_penalty: float | None = None

    @abstractmethod
    def _direction(self, gradient: Floats, lower: Floats, upper: Floats) -> Floats: ...

    @abstractmethod
    def _learn(self, length: float, pair: tuple[Floats, Floats] | None) -> None:
        """Step 6: take in the step's α, and its changes in x and in the gradient of the same f_t."""

    _needs_pairs = True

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
        elif penalty > self._usual_penalty + _LOST * self._problem.scale(chosen.point):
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
            gradient = chart.gradient(origin)
            direction = self._direction(gradient, *chart.box)
            slope, length = float(gradient @ direction), 1.0
            if not -slope > 1e-13 * self._problem.scale(origin):
                return _Step(origin, value, 1.0)
            for _ in range(_BACKTRACKS):
                point = chart.move(length * direction)
                found = self._simulator.value(point, conditions)
                if point is not None and found <= value + _SUFFICIENT_DECREASE * length * slope:
                    if not self._needs_pairs:
                        return _Step(point, found, length)
                    pair = chart.position(point), chart.gradient(point) - gradient
                    return _Step(point, found, length, pair)
                length /= 2
        except SingularMatrix:
            pass
        return _Step(origin, value, 0.0)
