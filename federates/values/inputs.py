"""What the grid reads from other federates at the start of each step. A value holds until the next."""

from collections.abc import Callable, Sequence

import helics as h
import numpy as np

from federates.runtime.session import Session
from federates.values.elements import BRANCHES, known_ids, positions, require_element
from federates.values.units import to_per_unit
from rtopf.arrays import Floats, Ints
from rtopf.errors import InputError, RunError
from rtopf.network.model import Network
from rtopf.profiles.schedule import Overrides
from rtopf.scenario.schema import Subscription

Target = tuple[str, int, Ints]
"""The name of an override, its length, and the positions in it."""

_LARGEST = 1e30
"""HELICS gives -1e49 for a value that is not there."""


def _targets(value: Subscription, network: Network, key: str) -> list[Target]:
    quantity, element, devices = value.quantity, value.element, len(network.devices)

    def found(allowed: tuple[str, ...], controlled: bool = True) -> Ints:
        require_element(value, quantity, allowed, key)
        return positions(value, known_ids(network, element, controlled), key)

    if quantity in ("power", "p", "q"):
        where = found(("bus", "load", "sgen") if quantity == "p" else ("bus", "load"), controlled=False)
        size = len(known_ids(network, element, controlled=False))
        return [(f"{element}_{part}", size, where) for part in ("pq" if quantity == "power" else quantity)]
    if quantity == "available":
        return [("available", devices, found(("sgen",)))]
    if quantity in ("vm_min", "vm_max"):
        return [(quantity, len(network.buses.ids), found(("bus",)))]
    if quantity == "max_loading":
        if np.isinf(network.branches.max_loading[where := found(BRANCHES)]).any():
            raise InputError(f"{key}: only a limit that exists can be moved. Set limits.max_loading_percent.")
        return [(quantity, len(network.branches.names), where)]
    where = found(("gen", "ext_grid", "sgen")) + devices * quantity.startswith("q")
    return [("lower" if quantity.endswith("min") else "upper", 2 * devices, where)]


class _Input:
    def __init__(self, value: Subscription, network: Network, key: str):
        self.value, self.key, self.targets = value, f"{key} ('{value.key}')", _targets(value, network, key)
        self.latest: Floats | None = None
        """A row for each target."""
        self.connected = False
        where = self.targets[0][2]
        self._kind = {"vm_min": "voltage", "vm_max": "voltage", "max_loading": "share"}.get(value.quantity, "power")
        self._base = (value.base_kv or network.buses.vn_kv[where]) if self._kind == "voltage" else network.base_mva
        if value.unit:
            to_per_unit(value.unit, self._kind, self._base, self.key)

    def register(self, session: Session) -> None:
        # With no unit of its own, so that HELICS converts nothing.
        self._handle = h.helicsFederateRegisterSubscription(session.federate, self.value.key, "")
        h.helicsInputSetOption(self._handle, h.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)

    def check(self) -> None:
        self.connected = h.helicsInputGetOption(self._handle, h.HELICS_HANDLE_OPTION_CONNECTIONS) > 0
        if self.connected:
            default = {"voltage": "pu", "share": "%"}.get(self._kind, "")
            unit = h.helicsInputGetInjectionUnits(self._handle) or self.value.unit or default
            self._factor = self.value.scale * to_per_unit(unit, self._kind, self._base, self.key)

    def read(self) -> str | None:
        """Take a new value, if there is one. Returns what is wrong with it."""
        if not h.helicsInputIsUpdated(self._handle):
            return None
        numbers, count = np.array(h.helicsInputGetVector(self._handle)), len(self.targets[0][2])
        if not len(numbers) or not np.abs(numbers).max() < _LARGEST:
            return f"{self.key} is NaN, infinite or no number"
        if len(numbers) == 1 == count and len(self.targets) == 2:
            numbers = np.append(numbers, 0)
        if len(numbers) != count * len(self.targets):
            raise RunError(
                f"{self.key} has {len(numbers)} numbers, and {count * len(self.targets)} are needed. "
                "Check its index and quantity; a complex value is two numbers."
            )
        latest = numbers.reshape(count, -1).T * self._factor
        if self._kind == "voltage" and not 0.5 <= latest.min() <= latest.max() <= 1.5:
            return f"{self.key} is not between 0.5 and 1.5 pu"
        if self._kind == "share" and latest.min() <= 0:
            return f"{self.key} is not above 0"
        self.latest = latest
        return None


class Inputs:
    def __init__(self, values: Sequence[Subscription], network: Network):
        self._inputs = [_Input(value, network, f"values.subscribe.{k}") for k, value in enumerate(values)]
        taken: dict[tuple[str, int], str] = {}
        for each in self._inputs:
            for name, _, where in each.targets:
                for position in where.tolist() if not name.startswith("bus") else ():
                    if (other := taken.setdefault((name, position), each.key)) != each.key:
                        raise InputError(f"{each.key} and {other} set the same quantity. Keep one.")

    def register(self, session: Session) -> None:
        self._session = session
        for each in self._inputs:
            each.register(session)

    def check(self, warn: Callable[[str], None]) -> None:
        """Once every federate has registered its interfaces."""
        for each in self._inputs:
            each.check()
            if not each.connected and each.value.required:
                raise InputError(f"{each.key}: no federate publishes it. Correct the key, or set required: false.")
            if not each.connected:
                warn(f"{each.key} has no publisher, so the scenario's own value was used.")

    def read(self, reject: Callable[[float, str], None]) -> Overrides:
        overrides: dict[str, Floats] = {}
        for each in self._inputs:
            if each.connected and (problem := each.read()):
                reject(round(self._session.time_s, 5), problem)
            if each.latest is not None:
                for (name, size, where), values in zip(each.targets, each.latest, strict=True):
                    override = overrides.setdefault(name, np.full(size, np.nan))
                    override[where] = np.nan_to_num(override[where])  # several loads may share a bus
                    np.add.at(override, where, values)
        return overrides

    def close(self, warn: Callable[[str], None]) -> None:
        for each in self._inputs:
            if each.connected and each.latest is None:
                warn(f"{each.key} was never set, so the scenario's own value was used.")
