"""A baseline: projected gradient, which is Algorithm 1 with B = ηI."""

from rtopf.arrays import Floats, clip
from rtopf.control.quasi_newton.coordinates import Chart
from rtopf.control.quasi_newton.descent import Descent, Direction, Pair
from rtopf.control.quasi_newton.linearised import Linearised
from rtopf.control.simulator import Simulator
from rtopf.scenario.sections.controller import Controller


class ProjectedGradient(Descent):
    """η tunes itself: it follows what backtracking found, and halves after a full step."""

    def __init__(self, simulator: Simulator, settings: Controller):
        super().__init__(simulator, settings)
        self._eta = self._first_curvature

    def _direction(self, chart: Chart, here: Linearised, gradient: Floats) -> Direction:
        return Direction(clip(-gradient / self._eta, *chart.box))

    def _learn(self, length: float, pair: Pair | None) -> None:
        if length > 0:
            self._eta = max(self._eta / (2 if length == 1 else length), 1e-9 * self._first_curvature)
