"""Where the grid settles, found so that it stays on the branch of solutions that it was on."""

from rtopf.arrays import Floats
from rtopf.plant.solvers import MakeRegulation
from rtopf.powerflow.sharing import participation
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.sections.grid import Grid


class SteadyState:
    def __init__(self, problem: Problem, regulation: MakeRegulation, grid: Grid, start: Point, conditions: Conditions):
        self.start, self._last, self._lost = start, (start, conditions), False
        weights = participation(problem.network, grid)
        self._regulating = regulation(True, weights)
        self._regulation = regulation(grid.generators == "voltage", weights)

    def solve(self, u: Floats, vm: Floats, conditions: Conditions) -> Point | None:
        """From the last solution, directly or in small steps; or else from the commanded voltages."""
        last, before = self._last
        found = self._regulation.solve(u, vm, conditions, last)
        if found is None and not self._lost:
            found = self._regulation.approach(u, vm, conditions, last, before)
        if found is None:
            unsaturated = Point(self.start.v, (conditions.lower + conditions.upper) / 2)
            if near := self._regulating.solve(u, vm, conditions, unsaturated):
                found = self._regulation.solve(u, vm, conditions, near)
        self._lost = found is None
        if found is not None:
            self._last = (found, conditions)
        return found
