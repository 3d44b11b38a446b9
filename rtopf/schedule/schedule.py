"""The loads, device ranges and limits of each step."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Complexes, Floats, Mask, clip, stream, sum_at
from rtopf.errors import InputError, listing
from rtopf.network.model import Network, by_parts
from rtopf.problem.state import Conditions
from rtopf.readers.pandapower.tables import Net
from rtopf.scenario.sections.devices import Inverters, Pv
from rtopf.scenario.sections.events import Event
from rtopf.scenario.sections.loads import Loads
from rtopf.scenario.sections.time import Time
from rtopf.schedule.factors import Factors

Overrides = Mapping[str, Floats]
"""Per-unit values from other federates, NaN where there is none. By load: load_p, load_q. By bus: bus_p, bus_q,
vm_min, vm_max. By uncontrolled sgen: sgen_p. By device: available. Like `u`: lower, upper. By branch: max_loading,
open."""
_FULL_NOISE = 0.4
"""The factor below which noise shrinks with the load. A whole system's load hardly ever falls so far."""


@dataclass(frozen=True)
class Situation:
    """One step's `Conditions`, and what they are made of by bus."""

    conditions: Conditions
    load: Complexes
    demand: Complexes
    """The load and all else that is not controlled."""
    limits: dict[str, Floats]
    """Those of vm_min, vm_max and max_loading that another federate has changed."""
    regime: int
    """Differs from the step before where an event starts or ends, or another federate's value changes."""


class Schedule:
    def __init__(
        self, network: Network, net: Net, time: Time, loads: Loads, pv: Pv, inverters: Inverters,
        events: Sequence[Event], seed: int,
    ):  # fmt: skip
        self._network, self._step_s, self._seed = network, time.step_s, seed
        self._knot_s, self._capacity = loads.noise.interval_s, inverters.capacity
        sgens, devices = network.sgens, network.devices
        self._pv, self._inverters = devices.of("sgen"), devices.of("inverter")
        self._fixed_ranges: Floats | None = None
        if not inverters.follow_load:
            nominal = sum_at(network.loads.bus, network.loads.power, len(network.buses.ids))
            draws = stream(seed, "inverters").uniform(-1, 1, len(self._inverters))
            self._fixed_ranges = self._inverter_ranges(nominal) * 2**draws
        self._load_factors = Factors(loads, network.loads.ids, network.loads.names, time, net)
        self._pv_factors = Factors(
            pv,
            np.concatenate((sgens.ids, devices.ids[self._pv])),
            sgens.names + tuple(devices.labels[k] for k in self._pv),
            time,
            net,
        )
        self._storage_factors = Factors(None, network.storage.ids, network.storage.names, time, net)
        self.notes = self._load_factors.notes + self._pv_factors.notes + self._storage_factors.notes
        if len(fixed := network.storage.ids[~self._storage_factors.own_profile]):
            self.notes.append(f"storage {listing(fixed)}: stays at p_mw, as it has no profile and is not controlled.")
        self.warnings = list(dict.fromkeys(self._load_factors.warnings + self._pv_factors.warnings))
        size_mw = np.abs(network.loads.power.real) * network.base_mva
        self._deviation = loads.noise.amplitude / np.sqrt(np.maximum(size_mw, 1))
        self._knots: dict[int, Floats] = {}
        self._events = [(event, self._targets(event, f"events.{k}")) for k, event in enumerate(events)]
        self._vm_limits = network.node_limits(network.buses.vm_min, network.buses.vm_max)
        self._connected: set[bytes] = set()
        self.switches = any(event.open for event in events)
        """Whether a branch may ever be open. Another federate's values can make it so."""
        for k, event in enumerate(events):
            self._opened(event.at_s, {}, f"events.{k}.open")

    def at(self, step: int, overrides: Overrides | None = None) -> Situation:
        network, buses, count = self._network, self._network.buses, len(self._network.devices)
        time_s, given = round(step * self._step_s, 6), overrides or {}

        def unless_given(name: str, own: Floats) -> Floats:
            return np.where(np.isnan(given[name]), own, given[name]) if name in given else own

        active, opened = self._active(time_s), self._opened(time_s, given, f"values.subscribe, at {time_s:g} s")
        each = by_parts(network.loads.power, self._noisy(self._load_factors.at(time_s), time_s))
        for event, targets in active:
            if event.load_factor is not None:
                each[targets] *= event.load_factor
        each_p, each_q = unless_given("load_p", each.real), unless_given("load_q", each.imag)
        load = sum_at(network.loads.bus, each_p + 1j * each_q, len(buses.ids))
        if "bus_p" in given or "bus_q" in given:
            load += unless_given("bus_p", np.zeros(len(load))) + 1j * unless_given("bus_q", np.zeros(len(load)))
        demand = load + network.other_demand
        if len(network.storage.ids):
            demand += sum_at(
                network.storage.bus, by_parts(network.storage.power, self._storage_factors.at(time_s)), len(load)
            )

        lower = unless_given("lower", network.devices.lower.copy())
        upper = unless_given("upper", network.devices.upper.copy())
        if fixed := len(network.sgens.ids):
            made = by_parts(network.sgens.power, self._pv_factors.at(time_s)[:fixed])
            demand -= sum_at(network.sgens.bus, unless_given("sgen_p", made.real) + 1j * made.imag, len(load))
        if len(pv := self._pv):
            available = np.zeros(count)
            available[pv] = network.devices.upper[pv] * self._pv_factors.at(time_s)[fixed:].real
            self._limit_pv(unless_given("available", available)[pv], lower, upper, given)
        capacity = self._inverter_ranges(load) if self._fixed_ranges is None else self._fixed_ranges
        upper[count + self._inverters], lower[count + self._inverters] = capacity, -capacity
        for event, targets in active:
            if event.trip is not None:
                lower[targets] = upper[targets] = 0

        own = {"vm_min": buses.vm_min, "vm_max": buses.vm_max, "max_loading": network.branches.max_loading}
        limits = {name: unless_given(name, values) for name, values in own.items() if name in given}
        own |= limits
        vm_limits = network.node_limits(own["vm_min"], own["vm_max"]) if limits else self._vm_limits
        by_node = sum_at(buses.node, demand, network.nodes)
        loading = np.where(opened, np.inf, own["max_loading"])  # so that any topology's problem gives the right f_t
        conditions = Conditions(
            by_node, np.minimum(lower, upper), upper, *vm_limits, loading, np.zeros(2 * count), opened
        )
        regime = zlib.crc32(repr([event for event, _ in active]).encode())
        for name in sorted(given):
            regime = zlib.crc32(given[name].tobytes(), regime)
        return Situation(conditions, load, demand, limits, regime)

    def _active(self, time_s: float) -> list[tuple[Event, Floats]]:
        return [pair for pair in self._events if pair[0].at_s <= time_s < (pair[0].until_s or np.inf)]

    def _opened(self, time_s: float, given: Overrides, key: str) -> Mask:
        opened = given["open"] > 0 if "open" in given else np.zeros(len(self._network.branches.names), dtype=bool)
        for event, targets in self._active(time_s):
            if event.open:
                opened[targets] = True
        if opened.any() and opened.tobytes() not in self._connected:
            self._network.check_connected(opened, key)
            self._connected.add(opened.tobytes())
        return opened

    def _inverter_ranges(self, load: Complexes) -> Floats:
        return self._capacity * np.maximum(load.real[self._network.devices.bus[self._inverters]], 0)

    def _limit_pv(self, available: Floats, lower: Floats, upper: Floats, given: Overrides) -> None:
        """The ranges are the box around the circle. An sgen that only draws power has no available power."""
        devices = self._network.devices
        p, q, rating = self._pv, self._pv + len(devices), devices.rating[self._pv]
        cap = np.fmin(rating, given["upper"][p]) if "upper" in given else rating
        upper[p] = np.where(devices.upper[p] < 0, upper[p], clip(available, 0, cap))
        lower[p] = np.maximum(lower[p], -rating)
        least = clip(np.zeros(len(p)), np.minimum(lower[p], upper[p]), upper[p])
        room = np.sqrt(np.maximum(rating**2 - least**2, 0))
        lower[q], upper[q] = clip(lower[q], -room, room), clip(upper[q], -room, room)

    def _noisy(self, factors: Complexes, time_s: float) -> Complexes:
        """The paper's p + δ. Noise never turns a load's sign, and shrinks with a load that is far below its peak."""
        parts = np.array([factors.real, factors.imag])
        size = np.abs(parts)
        scale = np.where(self._load_factors.own_profile, size, np.minimum(size / _FULL_NOISE, 1))
        parts += clip(scale * self._noise(time_s), -size, size)
        return parts[0] + 1j * parts[1]

    def _noise(self, time_s: float) -> Floats:
        knot, share = divmod(time_s / self._knot_s, 1)
        if (first := int(knot)) not in self._knots or first + 1 not in self._knots:
            self._knots = {
                k: self._deviation * stream(self._seed, "loads", k).standard_normal(len(self._deviation))
                for k in (first, first + 1)
            }
        return (1 - share) * self._knots[first] + share * self._knots[first + 1]

    def _targets(self, event: Event, key: str) -> Floats:
        """The loads that an event scales, the entries of `u` that it trips, or the branch that it opens."""
        devices, buses = self._network.devices, self._network.buses
        if event.open is not None:
            branch = self._network.branches.position(event.open, f"{key}.open")
            if event.open.split()[0] not in ("line", "trafo", "impedance", "branch"):
                raise InputError(f"{key}.open: {event.open} cannot be switched. Choose a line, trafo or impedance.")
            return np.array([branch])
        if event.trip is None:
            at = buses.ids[self._network.loads.bus]
            if stray := sorted(set(event.buses or ()) - set(at)):
                raise InputError(f"{key}.buses: there is no load at bus {listing(stray)}. Use bus ids that have one.")
            return np.flatnonzero(np.isin(at, event.buses or at))
        free = (devices.table == "gen") & ~devices.holds_voltage
        if not len(found := np.flatnonzero(free & (devices.ids == event.trip))):
            raise InputError(
                f"{key}.trip: {event.trip} is no controllable gen other than the slack. "
                f"Choose from: {listing(devices.ids[free]) or 'none'}."
            )
        return np.array([found[0], found[0] + len(devices)])
