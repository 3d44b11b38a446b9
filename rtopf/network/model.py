"""The network as per-unit arrays.

A *bus* is the user's. A *node* is a row of the admittance matrix: buses joined by closed switches share one,
and three-winding transformers, open switches and extended wards add nodes that have no bus. Device powers
come as one vector `u`: every device's P, then every device's Q, with generation positive.
"""

import hashlib
import re
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from rtopf.arrays import Complexes, Floats, Ints, Mask
from rtopf.errors import InputError, listing
from rtopf.network.batteries import Batteries
from rtopf.network.costs import Costs
from rtopf.network.couplings import Couplings
from rtopf.signals import Layout


@dataclass(frozen=True)
class Buses:
    """The supplied buses."""

    ids: Ints
    node: Ints
    vn_kv: Floats
    vm_min: Floats
    vm_max: Floats

    @cached_property
    def position(self) -> dict[int, int]:
        return {int(bus): k for k, bus in enumerate(self.ids)}


@dataclass(frozen=True)
class Branches:
    """Two-ports. Row 0 of each array is the from end and row 1 the to end."""

    names: tuple[str, ...]
    node: Ints
    y_self: Complexes
    """The current into an end is y_self · (its voltage) + y_other · (the other end's voltage)."""
    y_other: Complexes
    rating: Floats
    """The current at 100% loading; infinite where there is none."""
    max_loading: Floats
    """By branch, as a share of the rating; infinite where there is no limit."""
    angle_limits: Floats
    """The least and the largest angle difference, which only `rtopf opf` honours."""
    rated_in_mva: bool
    """A MATPOWER rating is an apparent power. `rtopf opf` reads it so; f_t reads it as a current at 1 pu."""

    def flows(self, v: Complexes) -> Complexes:
        """The power into each end."""
        ends = v[..., self.node]
        return ends * np.conj(self.y_self * ends + self.y_other * ends[..., ::-1, :])

    def position(self, name: str, key: str) -> int:
        """`key` is where the scenario names it."""
        if name not in self.names:
            number = int("0" + "".join(filter(str.isdecimal, name))[:9])
            numbers = np.array([int(re.findall(r"\d+", each)[-1]) for each in self.names])
            nearest = np.array(self.names)[np.argsort(np.abs(numbers - number), kind="stable")[:5]]
            raise InputError(f"{key}: no '{name[:40]}' is in service. The nearest are {listing(nearest)}.")
        return self.names.index(name)

    def loading(self, v: Complexes) -> Floats:
        """The current as a share of the rating, at whichever end it is larger. `v` may have several rows."""
        ends = v[..., self.node]
        return (np.abs(self.y_self * ends + self.y_other * ends[..., ::-1, :]) / self.rating).max(axis=-2)


@dataclass(frozen=True)
class Injections:
    """The uncontrolled rows of one pandapower table."""

    ids: Ints
    names: tuple[str, ...]
    bus: Ints
    """Positions in `Buses`."""
    power: Complexes


@dataclass(frozen=True)
class Devices:
    """Everything with a set point."""

    table: Ints
    """The pandapower table's name, or "inverter", "dcline_from" or "dcline_to"."""
    ids: Ints
    labels: tuple[str, ...]
    bus: Ints
    node: Ints
    lower: Floats
    upper: Floats
    initial: Floats
    vm_set: Floats
    va_set: Floats
    rating: Floats
    """The apparent power of an `sgen` or a `storage`; infinite for other devices."""
    ramp: Floats
    """The most that its P may move in a second; infinite where there is no limit."""
    slack: Mask
    """Its P and Q balance the network."""
    holds_voltage: Mask
    """Its Q balances its node whatever its range: every slack, and generators that are not controllable."""
    fixed_voltage: Mask
    """It holds `vm_set`, which is no control."""
    generates: Mask
    """A generator or an external grid, which can regulate its voltage and share an imbalance."""
    couplings: Couplings

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(f"{table} {index}" for table, index in zip(self.table, self.ids, strict=True))

    @cached_property
    def renewables(self) -> Ints:
        """PV and wind: the `sgen`s that generate. Their upper limit is the power that is available."""
        return np.flatnonzero((self.table == "sgen") & (self.upper[: len(self)] > 0))

    def of(self, table: str) -> Ints:
        return np.flatnonzero(self.table == table)


@dataclass(frozen=True)
class Network:
    base_mva: float
    buses: Buses
    branches: Branches
    shunt: Complexes
    loads: Injections
    sgens: Injections
    storage: Injections
    other_demand: Complexes
    """By bus: wards and motors, which are constant."""
    current_share: Complexes
    """By node, the share of demand that is a constant current: real part for P, imaginary for Q."""
    impedance_share: Complexes
    devices: Devices
    batteries: Batteries
    costs: Costs
    notes: tuple[str, ...]
    """Every assumption made in reading it."""
    warnings: tuple[str, ...]
    """What it holds that has no effect, though its author may expect one."""

    @property
    def nodes(self) -> int:
        return len(self.shunt)

    @cached_property
    def admittance(self) -> sparse.csr_matrix:
        """The bus admittance matrix, with every diagonal entry stored."""
        own = self.branches.node.ravel()
        other = self.branches.node[::-1].ravel()
        diagonal = np.arange(self.nodes)
        values = np.concatenate((self.branches.y_self.ravel(), self.branches.y_other.ravel(), self.shunt))
        rows, columns = np.concatenate((own, own, diagonal)), np.concatenate((own, other, diagonal))
        return sparse.csr_matrix((values, (rows, columns)), shape=(self.nodes, self.nodes))

    @cached_property
    def island(self) -> Ints:
        """By node, the number of its connected part."""
        return connected_components(self.admittance != 0, directed=False)[1]

    @cached_property
    def tolerance(self) -> float:
        """The mismatch at which a power flow counts as solved: small, yet above the rounding error."""
        return max(1e-9, 1e-14 * float(abs(self.admittance).max()))

    @cached_property
    def voltage_dependent(self) -> bool:
        return bool(self.current_share.any() or self.impedance_share.any())

    def demand_factor(self, vm: Floats) -> Complexes:
        """By node, demand at `vm` over demand at 1 pu: real part for P, imaginary for Q."""
        return 1 + 1j + self.current_share * (vm - 1) + self.impedance_share * (vm * vm - 1)

    def demand_at(self, nominal: Complexes, vm: Floats) -> Complexes:
        return by_parts(nominal, self.demand_factor(vm)) if self.voltage_dependent else nominal

    @cached_property
    def device_rows(self) -> Ints:
        """For each entry of `u`, its row among the stacked P and Q balances."""
        return np.concatenate((self.devices.node, self.devices.node + self.nodes))

    def injection(self, u: Floats) -> Floats:
        """Device powers added up by node, P then Q."""
        return np.bincount(self.device_rows, u, 2 * self.nodes)

    def node_limits(self, vm_min: Floats, vm_max: Floats) -> tuple[Floats, Floats]:
        """By node, the tightest of its buses' voltage limits."""
        lower, upper = np.zeros(self.nodes), np.full(self.nodes, np.inf)
        np.maximum.at(lower, self.buses.node, vm_min)
        np.minimum.at(upper, self.buses.node, vm_max)
        return lower, upper

    @cached_property
    def layout(self) -> Layout:
        bus_ids = tuple(self.buses.ids.tolist())
        device_bus = tuple(self.buses.ids[self.devices.bus].tolist())
        shape = (bus_ids, self.devices.names, device_bus, self.branches.names, self.branches.node.tolist())
        fingerprint = hashlib.sha256(repr(shape).encode()).hexdigest()[:16]
        ends = tuple(map(tuple, self.buses.ids[self.end_bus].T.tolist()))
        return Layout(fingerprint, bus_ids, self.devices.names, device_bus, self.branches.names, ends)

    @cached_property
    def end_bus(self) -> Ints:
        """Like `branches.node`, as positions in `buses`. An end with no bus has the other's."""
        first = np.full(self.nodes, -1)
        first[self.buses.node[::-1]] = np.arange(len(self.buses.ids))[::-1]
        ends = first[self.branches.node]
        return np.where(ends < 0, ends[::-1], ends).clip(0)

    def without(self, opened: Mask) -> "Network":
        """With some branches open. They keep their places, with no admittance."""
        old = self.branches
        return replace(self, branches=replace(old, y_self=old.y_self * ~opened, y_other=old.y_other * ~opened))

    def check_connected(self, opened: Mask, key: str) -> None:
        island = self.without(opened).island
        if len(np.unique(island)) > len(np.unique(self.island)):
            kept = [np.bincount(island[self.island == k]).argmax() for k in np.unique(self.island)]
            raise InputError(
                f"{key}: opening {listing(np.array(self.branches.names)[opened])} would cut off "
                f"bus {listing(self.buses.ids[~np.isin(island, kept)[self.buses.node]], 20) or 'its own open end'}. "
                "Open a branch that has another path beside it."
            )

    def with_impedances(self, factor: Floats) -> "Network":
        """The same network with each branch's impedances multiplied by its factor."""
        old = self.branches
        return replace(self, branches=replace(old, y_self=old.y_self / factor, y_other=old.y_other / factor))


def by_parts(power: Complexes, factor: Complexes) -> Complexes:
    """P times the factor's real part, Q times its imaginary part."""
    return power.real * factor.real + 1j * (power.imag * factor.imag)
