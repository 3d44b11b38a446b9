"""The Newton method's primal and dual iterate, in the full space of voltages and device powers."""

import numpy as np

from rtopf.arrays import Floats, clip
from rtopf.control.newton.barriers import SIGN, Boxes, Limits
from rtopf.control.newton.kkt import Kkt
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.sparse_lu import SingularMatrix
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.schema import Controller

_BARRIER = 3e-6
"""μ times the number of controls, as a share of f_t: about the gap that the barrier costs."""
_FAR, _HEAT, _COOLING = 1e-6, 1e3, 0.3
"""A start that is this far from stationary gets a barrier so many times larger, which shrinks with each full step."""
_VM_STEP, _VA_STEP = 0.02, 0.2
_FIXED = 1e20
_TOUCHING = 1e-4
"""Bounds nearer than this weigh alike. With less, rounding spoils the multipliers of large networks."""
_SHIFTS = (1e-7, 1e-3, 1e-1, 1e1)
"""Added to the Hessian's diagonal, in units of the price, until the step has positive curvature."""
_CEILING = 1e3
"""The multiplier, in units of the price, at which a hard limit gives way."""


class Iterate:
    def __init__(
        self,
        settings: Controller,
        derivatives: Derivatives,
        kkt: Kkt,
        point: Point,
        conditions: Conditions,
        converged: bool,
    ):
        """Start at `point`: an optimum of recent conditions, if `converged`. May raise `SingularMatrix`."""
        self._problem, self._d, self._kkt = derivatives.problem, derivatives, kkt
        problem, self._nodes = derivatives.problem, derivatives.network.nodes
        self._price, hard = problem.network.costs.price, settings.limits == "hard"
        self._margin = settings.margin * hard
        free = int(np.count_nonzero(conditions.upper > conditions.lower))
        self._mu = mu = _BARRIER * problem.scale(point) / max(free, 10)
        self._x, self._u = np.concatenate((np.angle(point.v), np.abs(point.v))), point.u.copy()
        self._x[problem.slack_nodes] = problem.network.devices.va_set[problem.network.devices.slack]
        self._held = self._nodes + problem.held_nodes
        self._boxes = Boxes(self._boxed(self._u, self._x), *self._ranges(conditions), mu)
        ceiling = None
        if hard:
            ceiling = np.full(len(problem.weight), _CEILING * self._price)
            ceiling[problem.currents] /= np.minimum(problem.ends.rating, 1)
        self.limits, self.yielding = Limits(problem.weight, problem.exponent, ceiling, mu), False
        self._prices = np.zeros(2 * self._nodes)
        self._place()
        self._estimate_multipliers(conditions, converged)

    def _boxed(self, u: Floats, x: Floats) -> Floats:
        return np.concatenate((u[self._problem.controls], x[self._held]))

    def _ranges(self, conditions: Conditions) -> tuple[Floats, Floats]:
        controls, (low, high) = self._problem.controls, self._problem.held_range(conditions)
        inset = np.minimum(self._margin, (high - low) / 2)
        return (
            np.concatenate((conditions.lower[controls], low + inset)),
            np.concatenate((conditions.upper[controls], high - inset)),
        )

    def _place(self) -> None:
        """Take the boxed variables from the boxes."""
        value, controls = self._boxes.value, self._problem.controls
        self._u = self._u.copy()
        self._u[controls], self._x[self._held] = value[: len(controls)], value[len(controls) :]
        va, vm = self._x[: self._nodes], self._x[self._nodes :]
        self.point = Point(vm * (np.cos(va) + 1j * np.sin(va)), self._u)

    def _excess(self, conditions: Conditions) -> Floats:
        """How far each limited quantity is below its lower bound, and above its upper; negative within."""
        quantities, (lower, upper) = (
            self._problem.quantities(self.point),
            self._problem.bounds(conditions, self._margin),
        )
        return np.maximum(np.array([lower - quantities, quantities - upper]), -1e6)

    def imbalance(self, conditions: Conditions) -> Floats:
        v = self.point.v
        return self._d.mismatch(v * np.conj(self._problem.network.admittance @ v), self.point, conditions)

    def advance(self, conditions: Conditions) -> float:
        """One Newton iteration. Returns the share of the full step that was taken."""
        d = self._d
        self._boxes.move(*self._ranges(conditions))
        self._place()
        point, limits = self.point, self.limits
        linearised = limits.linearise(excess := self._excess(conditions))
        terms, power = d.flows(point.v)
        jacobian = d.jacobian(terms, power, self._x[self._nodes :], conditions)
        slope, bend = linearised.slope, linearised.bend
        hessian = d.hessian(point.v, terms, conditions, self._prices, limits.z[1] - limits.z[0], bend)
        by_x, by_u, on_x, on_u = self._condense(conditions, jacobian, slope, bend, *self._boxes.terms())
        for shift in _SHIFTS:
            try:
                self._factor(jacobian, hessian, on_x, on_u, shift * self._price)
                # With no imbalance the step is tangential, and its curvature is minus its slope.
                dx, du, _ = self._kkt.solve(by_x, by_u, 0.0)
                if by_x @ dx + by_u @ du <= 1e-3 * limits.mu:
                    break
            except SingularMatrix:
                continue
        dx, du, change = self._kkt.solve(by_x, by_u, d.mismatch(power, point, conditions))
        size = np.abs(dx)
        length = 1 / max(1, size[self._nodes :].max() / _VM_STEP, size[: self._nodes].max() / _VA_STEP)
        self._boxes.advance(self._boxed(du, dx), length)
        limits.advance(linearised, self._change(dx, du), length)
        self.yielding = limits.yielding(excess)
        self._x += length * dx
        self._x[self._nodes :] = clip(self._x[self._nodes :], 0.3, 2.0)
        self._u, self._prices = self._u + length * du, self._prices + length * change
        self._place()
        if length == 1:
            limits.mu = self._boxes.mu = max(self._mu, _COOLING * limits.mu)
        return float(length)

    def _condense(
        self, conditions: Conditions, jacobian: Floats, slope: Floats, bend: Floats, box_slope: Floats, box_bend: Floats
    ) -> tuple[Floats, Floats, Floats, Floats]:
        """The Lagrangian's gradient by x and by u, and the diagonal terms of its Hessian."""
        problem, count = self._problem, len(self._problem.controls)
        by_x, by_u, on_u = problem.partials(self.point, conditions, slope)
        by_x += self._kkt.transposed_jacobian(jacobian, self._prices)
        by_u -= self._prices[problem.network.device_rows]
        on_x, on_u = np.zeros(len(by_x)), np.maximum(on_u, 0)
        box_bend = np.where(self._boxes.fixed, _FIXED * self._price, box_bend)
        by_u[problem.controls] += box_slope[:count]
        by_x[self._held] += box_slope[count:]
        on_u[problem.controls] += box_bend[:count]
        on_u[problem.balancing] += bend[problem.powers]
        on_x[self._held], on_x[problem.slack_nodes] = box_bend[count:], _FIXED * self._price
        return by_x, by_u, on_x, on_u

    def _factor(self, jacobian: Floats, hessian: Floats, on_x: Floats, on_u: Floats, shift: float) -> None:
        self._kkt.factor(jacobian, hessian, on_x + 100 * shift, 1 / (on_u + shift))

    def _change(self, dx: Floats, du: Floats) -> Floats:
        """The step's first-order change in the limited quantities."""
        problem = self._problem
        rows = self._nodes + problem.limited_nodes
        parts = [2 * self._x[rows] * dx[rows], du[problem.balancing]]
        if len(problem.ends.node):
            where, values = problem.ends.gradients(self.point.v, slice(None))
            parts.append((values * dx[where]).sum(axis=0))
        return np.concatenate(parts)

    def _estimate_multipliers(self, conditions: Conditions, converged: bool) -> None:
        """Least squares on stationarity, in which a multiplier costs more the further its bound is."""
        problem, d, limits, point = self._problem, self._d, self.limits, self.point
        excess = self._excess(conditions)
        slope = np.zeros(len(problem.weight))
        near_limit, near_box = (1 / np.maximum(room, _TOUCHING) ** 2 for room in (-excess, self._boxes.s))
        bend = near_limit.sum(axis=0)
        terms, power = d.flows(point.v)
        jacobian = d.jacobian(terms, power, self._x[self._nodes :], conditions)
        by_x, by_u, on_x, on_u = self._condense(
            conditions, jacobian, slope, bend, 0 * near_box[0], near_box.sum(axis=0)
        )
        curvature = problem.network.costs.derivatives(point.u)[1].clip(0)
        hessian = d.hessian(point.v, terms, conditions, self._prices, slope, bend)
        self._factor(jacobian, hessian, on_x, on_u - curvature, 1.0)
        dx, du, self._prices = self._kkt.solve(by_x, by_u, 0.0)
        if not converged and -(by_x @ dx + by_u @ du) > _FAR * len(du) * self._price**2:
            limits.mu = self._boxes.mu = _HEAT * self._mu
        self._boxes.centre(near_box * SIGN * self._boxed(du, dx))
        z = near_limit * SIGN * self._change(dx, du)
        limits.centre(z, excess)
        self._place()
