"""A baseline: IPOPT to convergence at every tick, from the last solution."""

from rtopf.control.built_in import View
from rtopf.control.simulator import Simulator
from rtopf.problem.state import Point
from rtopf.scenario.sections.controller import Controller


class FullOpf:
    """It has no use for a reset, which is the same solve made from older measurements."""

    def __init__(self, simulator: Simulator, settings: Controller):
        from rtopf.opf.solver import Dispatcher  # the other methods do without casadi

        self._dispatcher = Dispatcher(simulator.problem, settings.limits == "hard", settings.margin)

    def step(self, view: View) -> Point | None:
        from rtopf.opf.solver import OpfFailed

        try:
            point = self._dispatcher.solve(view.conditions, view.measured)
        except OpfFailed:
            view.note("command_withheld")
            return None
        if self._dispatcher.gave_way:
            view.note("limits_infeasible")
        return point
