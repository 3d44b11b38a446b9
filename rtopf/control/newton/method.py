"""A bounded number of primal-dual Newton iterations a tick, and a check on any command that looks wild."""

import numpy as np

from rtopf.control.built_in import View
from rtopf.control.newton.iterate import Iterate
from rtopf.control.newton.kkt import Kkt
from rtopf.control.simulator import Simulator
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.sparse_lu import SingularMatrix
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.schema import Controller

_IMBALANCE = 2e-3
"""In pu. An iterate that misses the power balance by more is tried on the model before it is sent."""
_PATIENCE = 5
_RESTART = 40
_HARD_WEIGHT = 1e3


class Newton:
    def __init__(self, simulator: Simulator, settings: Controller):
        self._simulator, self._problem, self._settings = simulator, simulator.problem, settings
        self._derivatives = Derivatives(simulator.problem)
        self._kkt = Kkt(self._derivatives)
        self._iterate: Iterate | None = None
        self._sent: Point | None = None
        self._doubts = 0

    def step(self, view: View) -> Point | None:
        conditions = view.conditions
        iterate, sound = self._advance(self._iterate or view.measured, conditions)
        if view.reset is not None:
            fresh, fresh_is_sound = self._advance(view.reset, conditions, converged=True)
            if fresh and (iterate is None or view.must_reset or self._beats(fresh, iterate, conditions)):
                iterate, sound, self._doubts = fresh, fresh_is_sound, 0
                view.note("reset_taken")
        command = iterate.point if iterate and sound else self._safest(iterate, view)
        self._doubts = 0 if sound else self._doubts + 1
        if self._doubts >= _PATIENCE:
            view.note("lost_track")
        self._iterate = None if self._doubts and self._doubts % _RESTART == 0 else iterate
        if iterate and iterate.yielding:
            view.note("limits_infeasible")
        if iterate is None or command is not iterate.point:
            view.note("command_withheld")
        if command is None:
            return None
        self._sent = command
        return command

    def _advance(
        self, start: Iterate | Point | None, conditions: Conditions, converged: bool = False
    ) -> tuple[Iterate | None, bool]:
        """The iterate after this tick's iterations, and whether nothing about it is suspicious."""
        if start is None:
            return None, False
        try:
            iterate = (
                start
                if isinstance(start, Iterate)
                else Iterate(self._settings, self._derivatives, self._kkt, start, conditions, converged)
            )
            for _ in range(self._settings.iterations):
                length = iterate.advance(conditions)
        except SingularMatrix:
            return None, False
        return iterate, length == 1 and np.abs(iterate.imbalance(conditions)).max() < _IMBALANCE

    def _merit(self, command: Point, conditions: Conditions) -> float:
        """f_t where the model says that `command` leads, with a steep price on passing a hard limit."""
        point = self._simulator.outcome(command, conditions)
        if point is None or self._settings.limits != "hard":
            return self._simulator.value(point, conditions)
        excess = float(np.abs(self._problem.violations(point, conditions)).sum())
        return self._problem.cost(point, conditions) + _HARD_WEIGHT * self._problem.network.costs.price * excess

    def _beats(self, fresh: Iterate, own: Iterate, conditions: Conditions) -> bool:
        """Whether a reset is better by more than the barrier's own cost."""
        noise = 1e-5 * self._problem.scale(own.point)
        return self._merit(fresh.point, conditions) + noise < self._merit(own.point, conditions)

    def _safest(self, iterate: Iterate | None, view: View) -> Point | None:
        """Of the new command, a reset and the command in force, the best on the model. None if all lose the grid."""
        options = [p for p in (iterate.point if iterate else None, view.reset, self._sent or view.measured) if p]
        merits = [self._merit(option, view.conditions) for option in options]
        return options[int(np.argmin(merits))] if np.isfinite(merits).any() else None
