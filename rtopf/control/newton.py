"""A bounded number of primal-dual Newton iterations a tick, and a check on any command that looks wild."""

import numpy as np

from rtopf.control.iterate import Iterate
from rtopf.control.kkt import Kkt
from rtopf.control.model import Model, View
from rtopf.control.protocol import Tick
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.sparse_lu import SingularMatrix
from rtopf.problem.state import Conditions, Point
from rtopf.signals import Layout, Setpoints

_IMBALANCE = 2e-3
"""In pu. An iterate that misses the power balance by more is tried on the model before it is sent."""
_PATIENCE = 5
_RESTART = 40
_HARD_WEIGHT = 1e3


class Newton:
    def __init__(self, model: Model):
        self._model, self._derivatives = model, Derivatives(model.problem)
        self._kkt = Kkt(self._derivatives)
        self._iterate: Iterate | None = None
        self._sent: Point | None = None
        self._doubts = 0

    def start(self, layout: Layout) -> None:
        self._iterate = self._sent = None

    def step(self, tick: Tick) -> Setpoints | None:
        model = self._model
        view = model.view(tick)
        conditions = view.conditions
        iterate, sound = self._advance(self._iterate or view.measured, conditions)
        if view.reset is not None:
            fresh, fresh_is_sound = self._advance(view.reset, conditions, converged=True)
            if fresh and (iterate is None or model.takes_every_reset or self._beats(fresh, iterate, conditions)):
                iterate, sound, self._doubts = fresh, fresh_is_sound, 0
                tick.note("reset_taken")
        command = iterate.point if iterate and sound else self._safest(iterate, view)
        self._doubts = 0 if sound else self._doubts + 1
        if self._doubts >= _PATIENCE:
            tick.note("lost_track")
        self._iterate = None if self._doubts and self._doubts % _RESTART == 0 else iterate
        if iterate and iterate.limits.yielding:
            tick.note("limits_infeasible")
        if iterate is None or command is not iterate.point:
            tick.note("command_withheld")
        if command is None:
            return None
        self._sent = command
        return model.setpoints(command)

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
                else Iterate(self._model, self._derivatives, self._kkt, start, conditions, converged)
            )
            for _ in range(self._model.settings.iterations):
                length = iterate.advance(conditions)
        except SingularMatrix:
            return None, False
        return iterate, length == 1 and np.abs(iterate.imbalance(conditions)).max() < _IMBALANCE

    def _merit(self, command: Point, conditions: Conditions) -> float:
        """f_t where the model says that `command` leads, with a steep price on passing a hard limit."""
        model = self._model
        point = model.outcome(command, conditions)
        if point is None or model.settings.limits != "hard":
            return model.value(point, conditions)
        excess = float(np.abs(model.problem.violations(point, conditions)).sum())
        return model.problem.cost(point, conditions) + _HARD_WEIGHT * model.network.costs.price * excess

    def _beats(self, fresh: Iterate, own: Iterate, conditions: Conditions) -> bool:
        """Whether a reset is better by more than the barrier's own cost."""
        noise = 1e-5 * self._model.scale(own.point)
        return self._merit(fresh.point, conditions) + noise < self._merit(own.point, conditions)

    def _safest(self, iterate: Iterate | None, view: View) -> Point | None:
        """Of the new command, a reset and the command in force, the best on the model. None if all lose the grid."""
        options = [p for p in (iterate.point if iterate else None, view.reset, self._sent or view.measured) if p]
        merits = [self._merit(option, view.conditions) for option in options]
        return options[int(np.argmin(merits))] if np.isfinite(merits).any() else None
