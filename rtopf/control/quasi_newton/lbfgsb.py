"""The paper's method, with an initial matrix that knows the curvature of the costs and of the penalties.

Twelve pairs cannot learn dozens of stiff penalties that come and go. Those are known, so the pairs are left the
smooth rest: both gradients of a pair are taken at the same slopes of the penalties.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from rtopf import compiled
from rtopf.arrays import Floats, clip
from rtopf.control.quasi_newton.compact import CompactBfgs, Pairs, curvature
from rtopf.control.quasi_newton.coordinates import Chart
from rtopf.control.quasi_newton.descent import Descent, Direction, Pair
from rtopf.control.quasi_newton.linearised import Linearised
from rtopf.control.quasi_newton.model import NearLimits, bounds_met, minimise
from rtopf.control.simulator import Simulator
from rtopf.problem.state import Point
from rtopf.scenario.sections.controller import Controller

_NEAR_VOLTAGE, _NEAR_CURRENT, _NEAR_Q = 0.02, 0.1, 0.3
"""The limits that a step may meet: in squared pu, as a share of a squared current or of a device, and in pu.
Each costs a solve."""
_LOSSES = 0.01
"""The losses' curvature, as a share of the price. It keeps controls with linear costs in scale with the others."""
_TYPICAL = 0.1
"""A binding limit's slope, as a share of the price."""
_LEFT_BEHIND = 0.05
"""As a share of the range. From further off, as after a reset, that bound is a poor guess."""
_TOLERANCE = 1e-6
"""Of the model's minimum, as a share of f_t."""


class Lbfgsb(Descent):
    def __init__(self, simulator: Simulator, settings: Controller):
        super().__init__(simulator, settings)
        problem, size = simulator.problem, self._coordinates.size
        self._pairs = Pairs(size, settings.memory)
        self._minimise = compiled.fastest(minimise, "control.quasi_newton.compiled_model:minimise")
        self._slopes, self._typical = np.zeros(len(problem.weight)), np.full(len(problem.weight), _TYPICAL)
        self._side = np.zeros(size, dtype=int)
        self._typical *= problem.network.costs.price
        self._typical[problem.currents] /= 2 * problem.ends.rating

    def _direction(self, chart: Chart, here: Linearised, gradient: Floats) -> Direction:
        problem, unit = self._problem, self._units(here)
        quantities = problem.quantities(here.point)
        room, near = np.array(problem.bounds(here.conditions)) - quantities, np.full(len(quantities), _NEAR_VOLTAGE)
        near[problem.powers], near[problem.currents] = np.inf, _NEAR_CURRENT * quantities[problem.currents]
        couplings = problem.network.devices.couplings
        near[problem.couplings] = np.where(couplings.exact, -np.inf, _NEAR_CURRENT * couplings.size)
        which = np.flatnonzero((np.minimum(-room[0], room[1]) < near) | (self._slopes != 0))
        # A generator that runs out of Q stops holding its voltage, so its range is a limit like the slack's.
        others = np.flatnonzero(np.abs(chart.q_room).min(axis=0) < _NEAR_Q)
        like = np.append(which, np.full(len(others), problem.powers.start))
        rows = here.limited(which, chart.q_entries[others])
        room = np.hstack((room[:, which], chart.q_room[:, others]))
        limits = NearLimits(
            np.multiply(rows, unit, order="C"), room, problem.weight[like], problem.exponent, self._typical[like]
        )
        guess = np.where(self._slopes != 0, self._slopes, clip(here.slope, -self._typical, self._typical))[like]
        guess[len(which) :], rows = 0, rows[: len(which)]
        smooth, s, y = gradient - here.slope[which] @ rows, self._pairs.s / unit, self._pairs.y * unit
        matrix = CompactBfgs(curvature(s[-1], y[-1], 1) if len(s) else 1.0, s, y)
        tolerance = _TOLERANCE * problem.scale(here.point, here.conditions)
        box = np.array(chart.box) / unit
        minimum, side = partial(self._minimise, smooth * unit, matrix, box), bounds_met(0.0, box)
        # A bound that moves with the load is not touched now, though the last step met it and the next one will.
        left_behind = (side == 0) & (np.where(self._side > 0, box[1], -box[0]) < _LEFT_BEHIND * (box[1] - box[0]))
        step, slopes = minimum(limits, side + self._side * left_behind, guess, tolerance)
        self._side = bounds_met(step, box)
        self._slopes = np.zeros(len(quantities))
        self._slopes[which] = slopes[: len(which)]

        def bent(reached: Point) -> Floats:
            error = np.zeros(len(like))
            error[: len(which)] = (problem.quantities(reached) - quantities)[which] - rows @ (unit * step)
            return unit * minimum(replace(limits, room=room - error), self._side, slopes, tolerance)[0]

        return Direction(unit * step, self._slopes, smooth + self._slopes[which] @ rows, limits.penalty(step), bent)

    def _learn(self, length: float, pair: Pair | None) -> None:
        if pair is not None:
            self._pairs.add(*pair)
        elif length == 0:
            self._pairs.forget()

    def _units(self, here: Linearised) -> Floats:
        """The change in each entry of x that counts as 1."""
        costs, controls = self._problem.network.costs, self._coordinates.controls
        diagonal = np.full(self._coordinates.size, _LOSSES * costs.price)
        diagonal[: len(controls)] += costs.derivatives(here.point.u)[1][controls].clip(0)
        if len(couplings := self._problem.network.devices.couplings):
            bends = (self._slopes[self._problem.couplings] * couplings.curvatures(here.point.u)).clip(0)
            diagonal[: len(controls)] += couplings.by_entry(bends, len(here.point.u))[controls]
        return diagonal**-0.5
