"""Where the grid settles, found so that it stays on the branch of solutions that it was on."""

from collections.abc import Callable
from functools import cache

from rtopf.arrays import Floats
from rtopf.plant.solvers import MakeRegulation
from rtopf.powerflow.regulation import Regulation
from rtopf.powerflow.sharing import participation
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.sections.grid import Grid


class SteadyState:
    def __init__(
        self, problem: Problem, solver: Callable[[Problem], MakeRegulation], grid: Grid, start: Point,
        conditions: Conditions,
    ):  # fmt: skip
        self.start, self._last, self._lost = start, (start, conditions), False
        self._problem, weights = problem, participation(problem.network, grid)

        @cache
        def regulations(switched: Problem) -> tuple[Regulation, Regulation]:
            make = solver(switched)
            return make(grid.generators == "voltage", weights), make(True, weights)

        self._regulations = regulations

    def solve(self, u: Floats, vm: Floats, conditions: Conditions) -> Point | None:
        """From the last solution, directly or in small steps; or else from the commanded voltages."""
        regulation, regulating = self._regulations(self._problem.without(conditions.opened))
        last, before = self._last
        found = regulation.solve(u, vm, conditions, last)
        if found is None and not self._lost:
            found = regulation.approach(u, vm, conditions, last, before)
        if found is None:
            unsaturated = Point(self.start.v, (conditions.lower + conditions.upper) / 2)
            if near := regulating.solve(u, vm, conditions, unsaturated):
                found = regulation.solve(u, vm, conditions, near)
        self._lost = found is None
        if found is not None:
            self._last = (found, conditions)
        return found
