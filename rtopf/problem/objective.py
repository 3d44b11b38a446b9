"""f_t: the costs, and the penalties on everything that the controls move only through the power flow."""

from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Complexes, Floats, Ints, Mask, clip
from rtopf.network.model import Branches, Network, by_parts
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.sections.limits import Penalty

_PAPER_BASE_MVA = 100.0
_PAPER_PRICE = 40.0  # per MWh, roughly, in case300
_PAPER_WEIGHTS = {"voltage": 5e6, "slack": 1e6, "branch": 1e6}
_COUPLING_GIVE = 1e-5
"""The share of its size by which a device's own limit gives way at the typical price. The device itself never passes
it, and the optimum does not; a controller needs some give to keep its linear system regular."""
_LEAST_COST = 1e-3
"""As a share of all power at the typical price. Even a lightly loaded feeder loses this much."""


@dataclass(frozen=True)
class Ends:
    """Branch ends whose current, y_self · v[node] + y_other · v[other], has a limit."""

    branch: Ints
    node: Ints
    other: Ints
    y_self: Complexes
    y_other: Complexes
    rating: Floats

    @classmethod
    def of(cls, branches: Branches, side: Ints, branch: Ints) -> "Ends":
        return cls(
            branch, branches.node[side, branch], branches.node[1 - side, branch],
            branches.y_self[side, branch], branches.y_other[side, branch], branches.rating[side, branch],
        )  # fmt: skip

    def terms(self, v: Complexes, which: Ints | slice = slice(None)) -> tuple[Complexes, Complexes]:
        return self.y_self[which] * v.take(self.node[which], -1), self.y_other[which] * v.take(self.other[which], -1)

    def gradients(self, v: Complexes, which: Ints | slice) -> tuple[Ints, Floats]:
        """For each chosen end, four positions in (angles, magnitudes), and there the derivatives of |I|².

        With I = a + b: ∂|I|²/∂θ_own = -2 Im(Ī a) = -∂|I|²/∂θ_other, and ∂|I|²/∂|v_own| = 2 Re(Ī a) / |v_own|.
        """
        own, other = self.node[which], self.other[which]
        a, b = self.terms(v, which)
        twice = 2 * np.conj(a + b)
        a, b = twice * a, twice * b
        values = np.array([-a.imag, a.imag, a.real / np.abs(v[own]), b.real / np.abs(v[other])])
        return np.array([own, other, own + len(v), other + len(v)]), values


class Problem:
    """Problem (4) on one network.

    The *limited quantities* are one vector: squared voltages (`voltages`), balancing powers such as the
    slack's (`powers`), squared branch currents (`currents`), and the devices' `couplings`.
    Each costs weight · violation^exponent.
    """

    def __init__(self, network: Network, penalty: Penalty):
        self.network, self._penalty = network, penalty
        self._switched: dict[bytes, Problem] = {}
        devices, branches = network.devices, network.branches
        self.exponent = penalty.exponent
        self.weights = _weights(network, penalty)

        self.holders = np.flatnonzero(devices.holds_voltage)
        self.held_nodes = devices.node[self.holders]
        self.slack_nodes = devices.node[devices.slack]
        self.balancing = np.flatnonzero(np.concatenate((devices.slack, devices.holds_voltage)))
        """The entries of `u` that follow from the power flow."""
        self.controls = np.setdiff1d(np.arange(2 * len(devices)), self.balancing)
        self.limited_nodes = np.setdiff1d(network.buses.node, self.held_nodes)
        side, branch = np.nonzero(np.isfinite(branches.rating * branches.max_loading))
        self.ends = Ends.of(branches, side, branch)

        sizes = (len(self.limited_nodes), len(self.balancing), len(branch))
        self.voltages = slice(0, sizes[0])
        self.powers = slice(sizes[0], sizes[0] + sizes[1])
        self.currents = slice(sizes[0] + sizes[1], sum(sizes))
        coupled = devices.couplings
        self.couplings = slice(sum(sizes), sum(sizes) + len(coupled))
        self.kept_by_device = ~np.isin(coupled.follower, self.balancing)
        """By coupling. A slack's curve is a limit like its range, which the power flow may pass."""
        ratio = (network.base_mva / _PAPER_BASE_MVA) ** self.exponent
        on_currents = np.full(len(branch), self.weights["branch"] * ratio**2)
        if penalty.branch is None:  # a share of overload costs in proportion to the rating
            on_currents *= (self.ends.rating * network.base_mva / _PAPER_BASE_MVA) ** (1 - 2 * self.exponent)
        on_slack = self.weights["slack"] * ratio
        stiff = network.costs.price / (self.exponent * (_COUPLING_GIVE * coupled.size) ** (self.exponent - 1))
        self.weight = np.concatenate((
            np.repeat((self.weights["voltage"], on_slack), sizes[:2]), on_currents,
            np.where(self.kept_by_device, stiff, on_slack),
        ))  # fmt: skip
        self.vm_limits = network.node_limits(network.buses.vm_min, network.buses.vm_max)
        self._bounded: tuple[Conditions, Floats, Floats] | None = None
        self._costed: tuple[Point, Conditions, float] | None = None

    def without(self, opened: Mask | None) -> "Problem":
        """With these branches open: the same object for the same branches, and with the same variables and limits."""
        if opened is None or not opened.any():
            return self
        if (key := opened.tobytes()) not in self._switched:
            self._switched[key] = Problem(self.network.without(opened), self._penalty)
        return self._switched[key]

    def quantities(self, point: Point) -> Floats:
        """Like `bounds` and `violations`, it also takes arrays with a row for each of several states."""
        v = point.v.take(self.limited_nodes, -1)
        parts = [v.real**2 + v.imag**2, point.u.take(self.balancing, -1)]
        if len(self.ends.node):
            current = np.add(*self.ends.terms(point.v))
            parts.append(current.real**2 + current.imag**2)
        if len(couplings := self.network.devices.couplings):
            parts.append(couplings.value(point.u))
        return np.concatenate(parts, axis=-1)

    def bounds(self, conditions: Conditions, margin: float = 0.0) -> tuple[Floats, Floats]:
        """The limits of the limited quantities, drawn in by `margin`."""
        kept = self._bounded
        if not margin and kept is not None and kept[0] is conditions:
            return kept[1:]
        vm_min, vm_max = conditions.vm_min.take(self.limited_nodes, -1), conditions.vm_max.take(self.limited_nodes, -1)
        low, high = conditions.lower.take(self.balancing, -1), conditions.upper.take(self.balancing, -1)
        current = self.ends.rating * conditions.max_loading.take(self.ends.branch, -1)
        if margin:
            inset = np.minimum(margin, (vm_max - vm_min) / 2)
            vm_min, vm_max, current = vm_min + inset, vm_max - inset, current * (1 - margin)
            inset = margin * np.minimum(high - low, 1.0)
            low, high = low + inset, high - inset
        least, most = self.network.devices.couplings.bounds(conditions.lower, conditions.upper)
        lower = np.concatenate((vm_min**2, low, np.full(current.shape, -np.inf), least), axis=-1)
        upper = np.concatenate((vm_max**2, high, current**2, most), axis=-1)
        if not margin:
            self._bounded = (conditions, lower, upper)
        return lower, upper

    def held_range(self, conditions: Conditions) -> tuple[Floats, Floats]:
        """The box (4c) of the voltages at `held_nodes`; of zero width where one is fixed."""
        devices = self.network.devices
        fixed, vm_set = devices.fixed_voltage[self.holders], devices.vm_set[self.holders]
        return (
            np.where(fixed, vm_set, conditions.vm_min[self.held_nodes]),
            np.where(fixed, vm_set, conditions.vm_max[self.held_nodes]),
        )

    def violations(self, point: Point, conditions: Conditions) -> Floats:
        """How far each limited quantity is above (positive) or below (negative) its limits."""
        quantities = self.quantities(point)
        return quantities - clip(quantities, *self.bounds(conditions))

    def cost(self, point: Point, conditions: Conditions) -> float:
        network, kept = self.network, self._costed
        if kept is not None and kept[0] is point and kept[1] is conditions:
            return kept[2]
        total = network.costs.value(point.u, conditions.upper) + float(conditions.surcharge @ point.u)
        if network.costs.losses:
            total -= network.base_mva * float(network.demand_at(conditions.demand, np.abs(point.v)).real.sum())
        self._costed = point, conditions, total
        return total

    def value(self, point: Point, conditions: Conditions) -> float:
        """f_t at a solution of the power flow."""
        size = np.abs(self.violations(point, conditions))
        active = size.nonzero()[0]
        return self.cost(point, conditions) + float(self.weight[active] @ size[active] ** self.exponent)

    def scale(self, point: Point, conditions: Conditions) -> float:
        """The size of a gap that matters: that of the cost, even where its terms cancel or are mostly constant."""
        turnover = self.network.costs.price * max(float(np.abs(point.u[: len(self.network.devices)]).sum()), 0.1)
        return min(max(abs(self.cost(point, conditions)), _LEAST_COST * turnover), turnover)

    def penalty_derivatives(self, violations: Floats) -> tuple[Floats, Floats]:
        """The first and second derivative of each penalty by its quantity."""
        slope, curvature = np.zeros((2, len(violations)))
        active = violations.nonzero()[0]
        common = self.exponent * self.weight[active] * np.abs(violations[active]) ** (self.exponent - 2)
        slope[active], curvature[active] = common * violations[active], common * (self.exponent - 1)
        return slope, curvature

    def partials(self, point: Point, conditions: Conditions, slope: Floats) -> tuple[Floats, Floats, Floats]:
        """The derivatives of cost + slope · quantities, with voltages and powers independent.

        Returns the gradient by (angles, magnitudes), the gradient by `u`, and the costs' curvature in `u`.
        """
        network, nodes = self.network, self.network.nodes
        by_u, curvature = network.costs.derivatives(point.u)
        by_u += conditions.surcharge
        by_u[self.balancing] += slope[self.powers]
        if len(couplings := network.devices.couplings):
            on_couplings = slope[self.couplings]
            by_u += couplings.by_entry(on_couplings * np.array(couplings.gradients(point.u)), len(by_u))
        by_v = np.zeros(2 * nodes)
        by_v[nodes + self.limited_nodes] = 2 * slope[self.voltages] * np.abs(point.v[self.limited_nodes])
        on_currents = slope[self.currents]
        if len(active := on_currents.nonzero()[0]):
            where, values = self.ends.gradients(point.v, active)
            by_v += np.bincount(where.ravel(), (values * on_currents[active]).ravel(), 2 * nodes)
        if network.costs.losses and network.voltage_dependent:
            by_v[nodes:] -= network.base_mva * demand_slope(network, conditions, np.abs(point.v)).real
        return by_v, by_u, curvature


def demand_slope(network: Network, conditions: Conditions, vm: Floats) -> Complexes:
    """The derivative of each node's demand by its voltage magnitude."""
    return by_parts(conditions.demand, network.current_share + 2 * network.impedance_share * vm)


def price_level(network: Network) -> float:
    """The typical price of a unit of power, rounded to the paper's times a power of ten."""
    paper = _PAPER_PRICE * network.base_mva
    return paper * 10.0 ** round(np.log10(network.costs.price / paper))


def _weights(network: Network, penalty: Penalty) -> dict[str, float]:
    """The weights on a 100 MVA base.

    The defaults are the paper's, times the network's price level rounded to a power of ten. That on powers
    also follows the network's size, so that a violation is the same share of any network. That on currents is for a
    branch of 100 MVA.
    """
    price = 10.0 ** round(np.log10(price_level(network) / network.base_mva / _PAPER_PRICE))
    size = network.base_mva / _PAPER_BASE_MVA
    scale = {"voltage": 1, "slack": size ** (1 - penalty.exponent), "branch": 1}
    return {name: getattr(penalty, name) or weight * price * scale[name] for name, weight in _PAPER_WEIGHTS.items()}
