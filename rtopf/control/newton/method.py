"""Primal-dual Newton iterations at each tick: one while the optimum moves smoothly, and more where it turns.

The barrier and the fraction-to-the-boundary rule are those of Wächter and Biegler (2006). Ours are the iterate that is
kept from tick to tick, the componentwise steps, and the estimate of its error.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from rtopf import compiled
from rtopf.arrays import Floats
from rtopf.control.built_in import View
from rtopf.control.newton.iterate import CEILING, Iterate, Stepper
from rtopf.control.simulator import Simulator
from rtopf.powerflow.sparse_lu import SingularMatrix
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.sections.controller import Controller

_BARRIER = 3e-6
"""μ times the number of controls, as a share of f_t: about the gap that the barrier costs."""
_TOLERANCE = 2e-5
"""The error, as a share of f_t, at which an update stops. The estimate is several times too high."""
_COMPONENTWISE_ITERATIONS, _NARROWING = 6, 0.1
"""If so many have not settled it, too many bounds are changing for componentwise steps. The update then starts again
under the fraction-to-the-boundary rule, with a wider barrier, which narrows by up to this factor at
each step."""
_CONVERGING = 0.1
"""Componentwise steps go on beyond that while each leaves at most this share of the error: they are nearly done."""
_LOST, _PATIENCE = 1e3, 5
"""With so many times that error for so many updates it asks for a reset, and after twice as many it starts afresh."""


class Newton(ABC):
    _widening, _cold_widening = 1e3, 1e5
    """How many times wider that barrier is. A start that is far beyond the limits needs the second, and with it hard
    limits on PGLib's case240 do not settle within an update."""

    def __init__(self, problem: Problem, stepper: Stepper, settings: Controller):
        self._problem, self._stepper, self._settings = problem, stepper, settings
        self.iterate: Iterate | None = None
        self._sent: Point | None = None
        self._doubts = 0
        self._mu = self._tolerance = 0.0

    @property
    def factorisations(self) -> int:
        return self._stepper.kkt.factorisations

    @property
    def multipliers(self) -> Floats:
        """Of the limited quantities' lower bounds, and of their upper bounds."""
        return self.iterate.limits.z if self.iterate else np.zeros(1)

    def step(self, view: View) -> Point | None:
        conditions, self._stepper.kkt.factorisations = view.conditions, 0
        if start := self.iterate or view.measured or view.reset:
            self._rescale(start, conditions)
        iterate = self._advance(self.iterate or view.measured, conditions)
        if view.reset is not None:
            fresh = self._advance(view.reset, conditions)
            if fresh and (iterate is None or view.must_reset or self._beats(fresh, iterate, conditions)):
                iterate, self._doubts = fresh, 0
                view.note("reset_taken")
        sound = iterate is not None and self._settled(iterate)
        command = iterate.point if iterate and sound else self._safest(iterate, view)
        self._doubts = 0 if iterate and not self._is_lost(iterate) else self._doubts + 1
        if self._doubts >= _PATIENCE:
            view.note("lost_track")
        self.iterate = None if self._doubts and self._doubts % (2 * _PATIENCE) == 0 else iterate
        if iterate and iterate.yielding:
            view.note("limits_infeasible")
        if iterate is None or command is not iterate.point:
            view.note("command_withheld")
        self._sent = command or self._sent
        return command

    def _settled(self, iterate: Iterate) -> bool:
        return iterate.error < self._tolerance and iterate.mu <= self._mu

    def _is_lost(self, iterate: Iterate) -> bool:
        return not iterate.error < _LOST * self._tolerance

    def _rescale(self, start: Iterate | Point, conditions: Conditions) -> None:
        """The barrier and the tolerance follow f_t. A barrier that the cap has left wide stays so."""
        scale, narrow = self._scale(start if isinstance(start, Point) else start.point, conditions), self._mu
        self._mu = _BARRIER * scale / max(int((conditions.upper > conditions.lower).sum()), 10)
        self._tolerance = _TOLERANCE * scale
        if self.iterate and self.iterate.mu <= narrow:
            self.iterate = replace(self.iterate, mu=self._mu)

    def _advance(self, start: Iterate | Point | None, conditions: Conditions) -> Iterate | None:
        """The iterate after this tick's iterations. None if there is no start, or a system is singular."""
        if start is None:
            return None
        to_boundary = isinstance(start, Iterate) and start.mu > self._mu
        try:
            if isinstance(start, Point):
                start = self._start(start, conditions)
            start = self._stepper.follow(start, conditions)
            return self._iterate_from(start, conditions, to_boundary)
        except SingularMatrix:
            return None

    def _iterate_from(self, start: Iterate, conditions: Conditions, to_boundary: bool) -> Iterate:
        iterate, settings, converging = start, self._settings, False
        wide = self._mu * (self._widening if np.isfinite(start.error) else self._cold_widening)
        for done in range(settings.max_iterations):
            if not (to_boundary or converging) and done >= max(_COMPONENTWISE_ITERATIONS, settings.iterations):
                iterate, to_boundary = self._stepper.widen(start, conditions, wide), True
            elif to_boundary:
                iterate = replace(iterate, mu=max(self._mu, iterate.mu * max(_NARROWING, (1 - iterate.length) ** 2)))
            before, iterate = iterate.error, self._stepper.step(iterate, conditions, to_boundary)
            converging = iterate.error < _CONVERGING * before
            if done + 1 >= settings.iterations and self._settled(iterate):
                break
        return iterate

    def _start(self, point: Point, conditions: Conditions) -> Iterate:
        return self._stepper.start(point, conditions, self._mu)

    def _scale(self, point: Point, conditions: Conditions) -> float:
        return self._problem.scale(point, conditions)

    @abstractmethod
    def _beats(self, fresh: Iterate, own: Iterate, conditions: Conditions) -> bool:
        """Whether to go on from a reset."""

    @abstractmethod
    def _safest(self, iterate: Iterate | None, view: View) -> Point | None:
        """The command when the iterate has not settled."""


class Central(Newton):
    """With the whole network, it can try a command on its model."""

    def __init__(self, simulator: Simulator, settings: Controller):
        super().__init__(simulator.problem, _fastest_stepper(simulator.problem, settings), settings)
        self._simulator = simulator

    def _merit(self, command: Point, conditions: Conditions) -> float:
        """f_t where the model says that `command` leads, with a steep price on passing a hard limit."""
        point = self._simulator.outcome(command, conditions)
        if point is None or not self._settings.is_hard:
            return self._simulator.value(point, conditions)
        excess = float(np.abs(self._problem.violations(point, conditions)).sum())
        return self._problem.cost(point, conditions) + CEILING * self._problem.network.costs.price * excess

    def _beats(self, fresh: Iterate, own: Iterate, conditions: Conditions) -> bool:
        """If it is better by more than either may be in error."""
        return self._merit(fresh.point, conditions) + self._tolerance < self._merit(own.point, conditions)

    def _safest(self, iterate: Iterate | None, view: View) -> Point | None:
        """Of the new command, a reset and the command in force, the best on the model. None if all lose the grid."""
        options = [p for p in (iterate.point if iterate else None, view.reset, self._sent or view.measured) if p]
        merits = [self._merit(option, view.conditions) for option in options]
        return options[int(np.argmin(merits))] if np.isfinite(merits).any() else None


def _fastest_stepper(problem: Problem, settings: Controller) -> Stepper:
    if len(problem.network.devices.couplings) or problem.network.voltage_dependent:
        return Stepper(problem, settings)
    return compiled.fastest(Stepper, "control.newton.compiled_stepper:CompiledStepper")(problem, settings)
