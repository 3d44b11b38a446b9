"""The paper's method: one L-BFGS-B iteration a tick, with the correction pairs kept between ticks."""

from rtopf.arrays import Floats
from rtopf.control.quasi_newton.compact import CompactBfgs
from rtopf.control.quasi_newton.descent import Descent
from rtopf.control.quasi_newton.direction import search_direction
from rtopf.control.simulator import Simulator
from rtopf.scenario.schema import Controller


class Lbfgsb(Descent):
    def __init__(self, simulator: Simulator, settings: Controller):
        super().__init__(simulator, settings)
        self._matrix = CompactBfgs(self._coordinates.size, settings.memory, self._first_curvature)

    def _direction(self, gradient: Floats, lower: Floats, upper: Floats) -> Floats:
        return search_direction(gradient, lower, upper, self._matrix)

    def _learn(self, length: float, pair: tuple[Floats, Floats] | None) -> None:
        if pair is not None:
            self._matrix.update(*pair)
        elif length == 0:
            self._matrix.forget()
