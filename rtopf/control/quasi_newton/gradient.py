"""A baseline: projected gradient, which is Algorithm 1 with B = ηI."""

from rtopf.arrays import Floats, clip
from rtopf.control.quasi_newton.descent import Descent
from rtopf.control.simulator import Simulator
from rtopf.scenario.schema import Controller


class ProjectedGradient(Descent):
    """η tunes itself: it follows what backtracking found, and halves after a full step."""

    _needs_pairs = False

    def __init__(self, simulator: Simulator, settings: Controller):
        super().__init__(simulator, settings)
        self._eta = self._first_curvature

    def _direction(self, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
        return clip(-gradient / self._eta, lower, upper)

    def _learn(self, length: float, pair: tuple[Floats, Floats] | None) -> None:
        if length > 0:
            self._eta = max(self._eta / (2 if length == 1 else length), 1e-9 * self._first_curvature)
