"""One HELICS input: its publishers, their units, and its latest value in per unit. A value holds until the next."""

from collections.abc import Sequence
from difflib import SequenceMatcher
from typing import Any

import helics as h
import numpy as np

from federates.runtime import capi
from federates.runtime.session import Session
from federates.values.declared import declared_input, entry_of, targets_of
from federates.values.multi_input import METHODS, ORDERED, combined
from federates.values.numbers import read_numbers
from federates.values.publishers import Directory, Publisher
from federates.values.units import to_per_unit
from rtopf.arrays import Floats
from rtopf.errors import InputError, RunError, listing
from rtopf.scenario.sections.values import Input

_DEFAULT_UNITS = {"voltage": "pu", "share": "%", "angle": "deg"}
_NOTHING = 1e-100
"""Stray memory, read as numbers, is 0 or far below this."""


class Source:
    def __init__(self, value: Input, key: str, kind: str, base: Floats | float, count: int, is_complex: bool):
        """`kind` and `base` are those of its unit. It has `count` numbers, which may be complex."""
        self.value, self.key = value, f"{key} ('{value.key}')"
        self.kind, self.count, self.is_complex = kind, count, is_complex
        self._base, self.name, self._in_pairs = base, "", False
        self.latest: Floats | None = None
        self.publishers: list[Publisher] = []
        self.has_default = False
        self._subscriptions: dict[str, Any] = {}
        if value.unit:
            to_per_unit(value.unit, kind, base, self.key)

    def register(self, session: Session, taken: Sequence[str]) -> None:
        """The options that HELICS would apply to the wrong numbers are noted, and switched off."""
        self._session, handle = session, declared_input(session, self.value.key, taken)
        if handle is None:  # with no unit of its own, so that HELICS converts nothing
            handle = h.helicsFederateRegisterSubscription(session.federate, self.value.key, "")
        self._handle, self.name, self._own_unit = handle, h.helicsInputGetName(handle), h.helicsInputGetUnits(handle)
        self._entry = entry_of(session, self.name, h.helicsInputGetTarget(handle))
        self._targets = targets_of(self._entry) or [h.helicsInputGetTarget(handle)]
        self._required = self.value.required or self._option(h.HELICS_HANDLE_OPTION_CONNECTION_REQUIRED)
        self._method = METHODS[self._option(h.HELICS_HANDLE_OPTION_MULTI_INPUT_HANDLING_METHOD)]
        self._priority = self._option(h.HELICS_HANDLE_OPTION_INPUT_PRIORITY_LOCATION)
        if self._method in ("and", "or") and self.kind != "switch":
            raise InputError(
                f"{self.key}: multi_input_handling_method '{self._method}' gives no {self.kind}. Use another."
            )
        h.helicsInputSetOption(handle, h.HELICS_HANDLE_OPTION_MULTI_INPUT_HANDLING_METHOD, 0)
        h.helicsInputSetOption(handle, h.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
        if self.value.force_unit:
            h.helicsInputSetOption(handle, h.HELICS_HANDLE_OPTION_IGNORE_UNIT_MISMATCH, 1)
        h.helicsInputSetMinimumChange(handle, -1)

    def connect(self, directory: Directory) -> None:
        """Before any value is sent: if it may have several publishers, each gets a subscription of its own."""
        names = [name for target in filter(None, self._targets) for name in directory.matching(target)]
        names = list(dict.fromkeys(names + [each.name for each in directory.publishers(self.name)]))
        for name in names if len(names) > 1 else ():
            handle = h.helicsFederateRegisterSubscription(self._session.federate, name, "")
            h.helicsInputSetOption(handle, h.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
            capi.copy_time_restriction(self._handle, handle)
            self._subscriptions[name] = handle

    def check(self, directory: Directory) -> None:
        """Once every federate has registered its interfaces."""
        self._connections = self._option(h.HELICS_HANDLE_OPTION_CONNECTIONS)
        self._find_publishers(directory)
        if not self.publishers and self._required:
            wanted = (h.helicsInputGetTarget(self._handle) or self.value.key).lower()
            nearest = sorted(directory.names, key=lambda name: -SequenceMatcher(None, wanted, name.lower()).ratio())
            found = f"The nearest that are published: {listing(nearest[:5])}." if nearest else "Nothing is published."
            raise InputError(f"{self.key}: no federate publishes it. {found} Correct the key, or set required: false.")
        if str(default := self._entry.get("default", "")):
            numbers = read_numbers(str(default).encode())
            if numbers is None or self._fault(latest := self._shaped(numbers) * self._own_factor()):
                raise InputError(f"{self.key}: the config's default is no usable value. Correct it, or take it out.")
            self.latest, self.has_default = latest, True

    def read(self, time_s: float) -> str | None:
        """Take the new values, if there are any. Returns what is wrong with one."""
        if (connections := self._option(h.HELICS_HANDLE_OPTION_CONNECTIONS)) != self._connections:
            self._connections = connections
            self._find_publishers(Directory(self._session))
        updated, problem = [], None
        for each in self.publishers:
            if h.helicsInputIsUpdated(each.handle):
                each.data = h.helicsInputGetBytes(each.handle)
                if (numbers := read_numbers(each.data)) is None:
                    problem = f"{self.key} is NaN, infinite or no number"
                else:
                    each.latest, each.latest_s = numbers, time_s
                    updated.append(each)
        newest = h.helicsInputGetBytes(self._handle) if len(updated) > 1 else b""
        if not updated or (latest := self._value(updated, newest)) is None:
            return problem
        if fault := self._fault(latest):
            return fault
        tolerance = float(self._entry.get("tolerance", 0))
        if (
            tolerance <= 0
            or self.latest is None
            or (np.abs(latest - self.latest) > tolerance * np.abs(self._own_factor())).any()
        ):
            self.latest = latest
        return problem

    def _value(self, updated: list[Publisher], newest: bytes) -> Floats | None:
        """Per unit. None while a publisher that it needs has sent nothing."""
        if self._method == "none":
            first = self.publishers[self._priority] if 0 <= self._priority < len(self.publishers) else None
            chosen = [max(updated, key=lambda each: (each is first, each.data == newest))]
        else:
            chosen = self.publishers
        given: list[tuple[Floats, Any]] = [(each.latest, each.factor) for each in chosen if each.latest is not None]
        if self._method in ORDERED and len(given) < len(chosen):
            return None
        if self._method == "vectorize":  # the factors may be by element, and so apply last
            parts = [x * float(np.ravel(f / given[0][1])[0]) for x, f in given]
            return self._shaped(combined("vectorize", parts)) * given[0][1]
        if self._method in ("sum", "average") and self.count == 1 and not self.is_complex:
            given = [(x[k : k + 1], f) for x, f in given for k in range(len(x))]  # HELICS takes a vector's entries
        return combined(self._method, [self._shaped(numbers) * factor for numbers, factor in given])

    def _fault(self, latest: Floats) -> str | None:
        if self.kind == "voltage" and not 0.5 <= np.abs(latest).min() <= np.abs(latest).max() <= 1.5:
            return f"{self.key} is not between 0.5 and 1.5 pu"
        if self.kind == "switch" and not np.isin(latest, (0, 1)).all():
            return f"{self.key} is neither 0 nor 1"
        if self.kind == "share" and latest.min() <= 0 and getattr(self.value, "quantity", "") != "soc":
            return f"{self.key} is not above 0"
        return None

    def _option(self, option: int) -> int:
        return h.helicsInputGetOption(self._handle, option)

    def _find_publishers(self, directory: Directory) -> None:
        """Those that have joined since the last call are added. They come in the order of the targets."""
        found, known = directory.publishers(self.name), {each.name: each for each in self.publishers}
        through: dict[str, str] = {}
        for target, handle in self._subscriptions.items():
            for each in directory.publishers(h.helicsInputGetName(handle)):
                through.setdefault(each.name, target)
        for each in found:
            if each.name not in known:
                if len(found) > 1 and not (self._subscriptions and each.name in through):
                    raise RunError(f"{self.key}: '{each.name}' joined late. Name it among the input's targets.")
                each.handle = self._subscriptions[through[each.name]] if each.name in through else self._handle
                each.factor, known[each.name] = self._factor(self._unit(each.unit)), each
        self.publishers = [known[name] for name in dict.fromkeys([*through, *known]) if name in known]
        names = listing(sorted(known))
        if self._subscriptions and (self._method in ORDERED or self._priority >= 0):
            if [through.get(each.name) for each in self.publishers] != self._targets:
                raise InputError(
                    f"{self.key}: its method or priority depends on the order of its publishers ({names}). "
                    "List exactly those in the input's targets."
                )
        elif len(known) > 1 and self._method == "none":
            self._session.warn(
                f"{self.key} has several publishers ({names}), and only the newest value counts. "
                "To add them up, set multi_input_handling_method: sum in the config."
            )

    def _factor(self, unit: str) -> Floats | float:
        return self.value.scale * to_per_unit(
            unit or _DEFAULT_UNITS.get(self.kind, ""), self.kind, self._base, self.key
        )

    def _own_factor(self) -> Floats | float:
        """For the numbers in the config."""
        theirs = self.publishers[0].unit if self.publishers else ""
        return self._factor(self._own_unit or self.value.unit or theirs)

    def _unit(self, theirs: str) -> str:
        """That in which a publisher's values are read."""
        ours, theirs = self.value.unit, theirs if theirs not in ("", "def", "any") else self._own_unit
        if not (ours and theirs):
            return ours or theirs
        # `mw` is a milliwatt to HELICS, and seldom meant so.
        used = ours if self.value.force_unit or theirs == ours.lower() else theirs
        try:
            if np.allclose(self._factor(theirs), self._factor(ours), atol=0):
                return ours
        except InputError:
            if used != ours:
                raise InputError(
                    f"{self.key}: it is published in '{theirs}', which is no unit of {self.kind} that rtopf or HELICS "
                    f"knows. Correct it, or set force_unit: true to read it in '{ours}'."
                ) from None
        more = "" if used == ours else " To use the scenario's, set force_unit: true."
        self._session.warn(
            f"{self.key} is published in '{theirs}', and the scenario says '{ours}'. It was read in '{used}'.{more}"
        )
        return used

    def _shaped(self, numbers: Floats) -> Floats:
        given_complex = np.iscomplexobj(numbers)
        if len(numbers) == self.count:
            if self.is_complex and (given_complex or self.count == 1):
                return numbers + 0j
            if not self.is_complex and not numbers.imag.any():
                return numbers.real
        elif self.is_complex and len(numbers) == 2 * self.count and not numbers.imag.any():
            # HELICS makes pairs complex if the publication is. A doubled vector looks alike, but ends in nothing.
            self._in_pairs |= not given_complex or np.abs(numbers[self.count :]).max() > _NOTHING
            if self._in_pairs or not numbers[1 : self.count].any():
                return numbers.real[::2] + 1j * numbers.real[1::2]
        needed = (
            f"{self.count} complex numbers or {2 * self.count} plain ones" if self.is_complex else f"{self.count} plain"
        )
        hint = " Python's helicsPublicationPublishComplexVector doubles the length: publish a plain vector of pairs."
        raise RunError(
            f"{self.key} has {len(numbers)} {'complex ' * given_complex}numbers, and {needed} are needed. "
            f"Check its index and quantity.{hint * (given_complex and len(numbers) == 2 * self.count)}"
        )
