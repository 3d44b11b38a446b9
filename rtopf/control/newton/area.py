"""One area's Newton method. Its peers' models stand for the rest of the network, and it makes one for them.

A model is quadratic, so it holds only until one of the peer's bounds starts or stops binding. While the areas
disagree, each therefore widens its barrier, which rounds those corners, and moves its devices only part of the way.
"""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from rtopf.arrays import Floats, Ints, stack
from rtopf.control.built_in import View
from rtopf.control.newton.holding import Agreement, Holding
from rtopf.control.newton.iterate import Iterate, Stepper
from rtopf.control.newton.kkt import Condenser
from rtopf.control.newton.method import Newton
from rtopf.control.newton.outside import Outside, combined
from rtopf.powerflow.sparse_lu import SingularMatrix
from rtopf.prediction.forecast import Forecast
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.sections.controller import Controller

_REJOINING = 10
"""The updates over which the commands go over from holding to following the peers, while their models converge."""
_DAMPING = 0.1
"""In units of the price: the weight of a proximal term, which draws each device to its last value. With linear costs,
a peer would otherwise count on any amount of power at one price. At rest it pulls at nothing."""
_AGREED, _DISTRUSTED = 0.002, 0.006
"""Disagreements, as shares of the area's power. A fast ramp leaves less than the first, above which the barrier
widens. Above the second, a command would cost more in penalties than it gains."""
_WIDEST, _NARROWING = 300, 0.6
"""The barrier then costs about 0.05%. It narrows by this factor at an update, slowly enough for the peers to follow."""
_LEARNING = 0.1
"""The bias is a mean over about ten updates, which leaves little of the meters' noise in it."""
_STIFFEST = 1e8
"""In units of the price: what a fixed voltage is to a peer."""
_LOSSES = 0.01
"""As a share of the area's power."""


@dataclass(frozen=True)
class AreaStatus:
    """An area after an update. Powers are per unit."""

    model: Outside | None
    following: float
    """From 0 while it holds its ties, to 1."""
    disagreement: tuple[float, float]
    """The most by which the areas' points miss the balance at one of its boundary nodes, and differ in voltage."""


class _Local(Newton):
    _cold_widening = Newton._widening
    """Its barrier is already up to `_WIDEST` times wider."""

    def __init__(self, problem: Problem, stepper: Stepper, settings: Controller):
        super().__init__(problem, stepper, settings)
        self._outside: Outside | None = None
        self.width = 1.0
        """Of its barrier, beside the usual."""

    def against(self, outside: Outside, view: View) -> Point | None:
        self._outside = outside
        self.iterate = self.iterate and replace(self.anchored(self.iterate), outside=outside)
        return self.step(view)

    def anchored(self, iterate: Iterate) -> Iterate:
        return replace(iterate, proximal=(iterate.u, _DAMPING * self._problem.network.costs.price))

    def begin(self, point: Point, conditions: Conditions) -> Iterate:
        self._rescale(point, conditions)
        self.iterate = self._start(point, conditions)
        return self.iterate

    def _start(self, point: Point, conditions: Conditions) -> Iterate:
        return replace(super()._start(point, conditions), outside=self._outside)

    def _scale(self, point: Point, conditions: Conditions) -> float:
        costs = self._problem.network.costs
        return self.width * costs.price * _size(point, conditions) * (_LOSSES if costs.losses else 0.5)

    def _beats(self, fresh: Iterate, own: Iterate, conditions: Conditions) -> bool:
        return self._settled(fresh) and not self._settled(own)

    def _safest(self, iterate: Iterate | None, view: View) -> Point | None:
        return iterate.point if iterate and not self._is_lost(iterate) else view.reset


class AreaNewton:
    def __init__(
        self, problem: Problem, stepper: Stepper, holding: Holding, boundary: Ints, settings: Controller,
        interval_s: float, heard: Callable[[], list[tuple[Ints, Outside]] | None],
    ):  # fmt: skip
        """`boundary` has the numbers of its boundary nodes in the whole network, as the peers' models have.

        `heard` gives those models, or None while any peer is silent.
        """
        self._problem, self._stepper, self._holding, self._boundary = problem, stepper, holding, boundary
        self._condenser = Condenser(stepper.kkt, 4 * problem.network.nodes)
        self._following, self._held = (_Local(problem, stepper, settings) for _ in range(2))
        self._interval_s, self._updates_held = interval_s, 0
        self._demand, self._ranges = Forecast(), Forecast()
        self._agreed: Agreement | None = None
        self._bias = np.zeros(len(stepper.boundary))
        """Of its estimate of the ties' flows, which may have no meter."""
        self._heard, self.peers = heard, heard()
        self.status, self.factorisations = AreaStatus(None, 0.0, (np.nan, np.nan)), 0

    @property
    def multipliers(self) -> Floats:
        return (self._following if self.status.following else self._held).multipliers

    def step(self, view: View) -> Point | None:
        self.factorisations, self.peers = 0, self._heard()
        share, command = self._follow(view)
        if self._agreed is None:
            view.note("command_withheld")
            return None
        self._updates_held = 0 if share == 1 else self._updates_held + (share == 0)
        if share < 1:
            held = self._hold(self._agreed, view)
            command = _between(held, command, share) if held and command else held
        iterate, model = (self._following if share else self._held).iterate, None
        if share == 1 and iterate and iterate.outside:
            self._held.iterate, y = iterate, self._stepper.at_boundary(iterate)
            self._agreed = Agreement(y, iterate.outside.gradient_at(y), _size(iterate.point, view.conditions))
            if view.measured and view.estimated:
                error = self._drawn(view.measured, view) - self._agreed.gradient[len(y) // 2 :]
                self._bias += _LEARNING * (error - self._bias)
        with contextlib.suppress(SingularMatrix):
            model = self._model(iterate, view) if iterate else None
        self.status = AreaStatus(model, share, self._disagreement(model))
        if command and view.measured and (apart := self._apart(view)) > _DISTRUSTED:
            return _between(view.measured, command, (_DISTRUSTED / apart) ** 4)
        return command

    def _follow(self, view: View) -> tuple[float, Point | None]:
        """How far it follows its peers at this update, and the command if it did wholly."""
        with contextlib.suppress(SingularMatrix, np.linalg.LinAlgError):
            iterate, local = self._present(view), self._following
            if self.peers is not None:
                outside = combined(self.peers, self._boundary, self._stepper.at_boundary(iterate))
                wanted = np.fmin((self._apart(view) / _AGREED) ** 2, _WIDEST)
                local.iterate, local.width = iterate, max(wanted, _NARROWING * local.width, 1)
                share = self.status.following + 1 / min(max(self._updates_held, 1), _REJOINING)
                return 1.0 if share > 0.999 else share, self._run(local, outside, view)
        return 0.0, None

    def _apart(self, view: View) -> float:
        """The last disagreement, as a share of the area's power. NaN if there was none to know."""
        point = view.measured or (self._held.iterate and self._held.iterate.point)
        return self.status.disagreement[0] / _size(point, view.conditions) if point else np.nan

    def _run(self, local: _Local, outside: Outside, view: View) -> Point | None:
        command = local.against(outside, view)
        self.factorisations += local.factorisations
        return command

    def _present(self, view: View) -> Iterate:
        """The iterate to go on from. A first one agrees with itself that the ties are right as they are."""
        lead = self._following if self.status.following else self._held
        if lead.iterate is not None:
            return lead.iterate
        if (point := view.measured or view.reset) is None:
            raise SingularMatrix
        iterate = lead.begin(point, view.conditions)
        if self._agreed is None:
            system, balance, _, _ = self._stepper.linearise(iterate, view.conditions)
            own = np.concatenate([part[self._stepper.boundary] for part in (system.by_x, balance)])
            self._agreed = Agreement(self._stepper.at_boundary(iterate), -own, _size(point, view.conditions))
        return iterate

    def _hold(self, agreed: Agreement, view: View) -> Point | None:
        stepper, iterate, seen = self._stepper, self._held.iterate, None
        if measured := view.measured:
            seen = stepper.polar(measured)[stepper.boundary], self._drawn(measured, view) - self._bias
        y = stepper.at_boundary(iterate) if iterate else agreed.point
        return self._run(self._held, self._holding.outside(agreed, y, seen), view)

    def _drawn(self, measured: Point, view: View) -> Floats:
        """By the outside, at the boundary."""
        return -self._stepper.mismatch(measured, view.present)[self._stepper.boundary]

    def _model(self, iterate: Iterate, view: View) -> Outside:
        system, balance, _, _ = self._stepper.linearise(self._held.anchored(iterate), view.conditions)
        system = replace(system, on_x=np.minimum(system.on_x, _STIFFEST * self._problem.network.costs.price))
        self.factorisations += 1
        condensed = self._condenser.condense(system, balance, self._trend(iterate.u, view))
        return Outside(self._stepper.at_boundary(iterate), *condensed)

    def _trend(self, u: Floats, view: View) -> Floats:
        """Of the balance, in a second: the loads move, and each device keeps its place in a range that moves."""
        aimed, now, ahead_s = view.conditions, view.present, self._interval_s
        lower, upper = self._ranges.change(view.time_s, np.append(now.lower, now.upper), ahead_s).reshape(2, -1)
        place = np.clip((u - aimed.lower) / np.maximum(aimed.upper - aimed.lower, 1e-9), 0, 1)
        supplied = self._problem.network.injection(lower + place * (upper - lower))
        return (self._demand.change(view.time_s, stack(now.demand), ahead_s) - supplied) / ahead_s

    def _disagreement(self, own: Outside | None) -> tuple[float, float]:
        if own is None or self.peers is None:
            return np.nan, np.nan
        drawn, apart = own.gradient.reshape(4, -1)[2:].copy(), 0.0
        for nodes, model in self.peers:
            _, here, there = np.intersect1d(self._boundary, nodes, assume_unique=True, return_indices=True)
            drawn[:, here] += model.gradient.reshape(4, -1)[2:, there]
            vm = own.point.reshape(4, -1)[1, here] - model.point.reshape(4, -1)[1, there]
            apart = max(apart, np.abs(vm).max(initial=0))
        return float(np.hypot(*drawn).max(initial=0)), apart


def _size(point: Point, conditions: Conditions) -> float:
    return max(float(np.abs(point.u[: len(point.u) // 2]).sum()), float(np.abs(conditions.demand).sum()), 0.01)


def _between(first: Point, second: Point, share: float) -> Point:
    """Only its magnitudes and powers are commanded."""
    vm: Floats = (1 - share) * np.abs(first.v) + share * np.abs(second.v)
    return Point(vm * np.exp(1j * np.angle(second.v)), (1 - share) * first.u + share * second.u)
