"""Algorithm 1: one descent step a tick, with the direction left to a method."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats
from rtopf.control.coordinates import Coordinates
from rtopf.control.model import Model, View
from rtopf.control.protocol import Tick
from rtopf.problem.sparse_lu import SingularMatrix
from rtopf.problem.state import Conditions, Point
from rtopf.signals import Layout, Setpoints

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
    def __init__(self, model: Model):
        self._model = model
        self._coordinates = Coordinates(model, by_voltage=model.settings.safeguard)
        self._first_curvature = model.problem.weights["voltage"] / 5
        self._sent: Point | None = None
        self._usual_penalty: float | None = None

    @abstractmethod
    def _direction(self, gradient: Floats, lower: Floats, upper: Floats) -> Floats: ...

    @abstractmethod
    def _learn(self, length: float, pair: tuple[Floats, Floats] | None) -> None:
        """Step 6: take in the step's α, and its changes in x and in the gradient of the same f_t."""

    _needs_pairs = True

    def start(self, layout: Layout) -> None:
        self._sent = None

    def step(self, tick: Tick) -> Setpoints | None:
        model = self._model
        view = model.view(tick)
        fresh = view.reset and self._descend(model.outcome(view.reset, view.conditions), view.conditions)
        if view.reset and model.takes_every_reset:
            fresh, own = fresh or _Step(view.reset, np.inf, 0), None
        else:
            own = self._descend(self._origin(view), view.conditions)
        chosen = fresh if fresh and (own is None or fresh.value < own.value) else own
        if chosen is None:
            tick.note("lost_track")
            if view.reset is None:
                return None
            chosen = fresh = _Step(view.reset, np.inf, 0)
        if chosen is fresh:
            tick.note("reset_taken")
        self._learn(chosen.length, chosen.pair)
        penalty = chosen.value - model.problem.cost(chosen.point, view.conditions)
        if view.reset or self._usual_penalty is None:
            self._usual_penalty = penalty
        elif penalty > self._usual_penalty + _LOST * model.scale(chosen.point):
            tick.note("lost_track")
        self._sent = chosen.point
        return model.setpoints(chosen.point)

    def _origin(self, view: View) -> Point | None:
        """Step 1. Under delay the measured controls are stale, so prediction steps from the last command."""
        ahead = self._model.settings.predict
        for point in (self._sent, view.measured) if ahead else (view.measured, self._sent):
            if point is not None and (found := self._model.outcome(point, view.conditions)):
                return found
        return None

    def _descend(self, origin: Point | None, conditions: Conditions) -> _Step | None:
        """Steps 2 to 5."""
        if origin is None:
            return None
        coordinates, value = self._coordinates, self._model.value(origin, conditions)
        box = coordinates.anchor(origin, conditions)
        try:
            gradient = coordinates.gradient(origin)
            direction = self._direction(gradient, *box)
            slope, length = float(gradient @ direction), 1.0
            if not -slope > 1e-13 * self._model.scale(origin):
                return _Step(origin, value, 1.0)
            for _ in range(_BACKTRACKS):
                point = coordinates.move(length * direction)
                found = self._model.value(point, conditions)
                if point is not None and found <= value + _SUFFICIENT_DECREASE * length * slope:
                    if not self._needs_pairs:
                        return _Step(point, found, length)
                    pair = coordinates.position(point), coordinates.gradient(point) - gradient
                    return _Step(point, found, length, pair)
                length /= 2
        except SingularMatrix:
            pass
        return _Step(origin, value, 0.0)
