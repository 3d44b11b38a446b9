"""Trying a command on the controller's own model of the grid."""

import numpy as np

from rtopf.problem.objective import Problem
from rtopf.problem.power_flow import PowerFlow
from rtopf.problem.regulation import Regulation
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.schema import Grid


class Simulator:
    def __init__(self, problem: Problem, grid: Grid):
        self.problem, self.power_flow = problem, PowerFlow(problem)
        self.regulation = Regulation(problem, self.power_flow.solve, regulate=grid.generators == "voltage")

    def outcome(self, command: Point, conditions: Conditions) -> Point | None:
        """Where the grid would settle if it were sent `command`."""
        vm = np.abs(command.v[self.problem.network.devices.node])
        return self.regulation.solve(command.u, vm, conditions, command)

    def value(self, point: Point | None, conditions: Conditions) -> float:
        return np.inf if point is None else self.problem.value(point, conditions)
