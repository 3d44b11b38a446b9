"""`lbfgsb` with `safeguard: false`: section IV-B to the letter, on the paper's x."""

from rtopf.arrays import Floats
from rtopf.control.quasi_newton.compact import CompactBfgs, Pairs, curvature
from rtopf.control.quasi_newton.coordinates import Chart
from rtopf.control.quasi_newton.descent import Descent, Direction, Pair
from rtopf.control.quasi_newton.direction import search_direction
from rtopf.control.quasi_newton.linearised import Linearised
from rtopf.control.simulator import Simulator
from rtopf.scenario.sections.controller import Controller

_STIFF_SHARE = 0.8
"""The usual θ, at a share of 1, follows the stiffest penalty, and its steps are too short while the memory fills."""


class Published(Descent):
    def __init__(self, simulator: Simulator, settings: Controller):
        super().__init__(simulator, settings)
        self._pairs = Pairs(self._coordinates.size, settings.memory)

    def _direction(self, chart: Chart, here: Linearised, gradient: Floats) -> Direction:
        s, y = self._pairs.s, self._pairs.y
        theta = curvature(s[-1], y[-1], _STIFF_SHARE) if len(s) else self._first_curvature
        return Direction(search_direction(gradient, *chart.box, CompactBfgs(theta, s, y)), here.slope, gradient)

    def _learn(self, length: float, pair: Pair | None) -> None:
        if pair is not None:
            self._pairs.add(*pair)
        elif length == 0:
            self._pairs.forget()
