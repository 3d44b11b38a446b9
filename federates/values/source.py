"""One HELICS input: its connection, its unit, and its latest value in per unit. A value holds until the next."""

import json
from collections.abc import Callable, Sequence
from difflib import SequenceMatcher

import helics as h
import numpy as np

from federates.runtime.session import Session
from federates.values.declared import declared_input
from federates.values.numbers import read_numbers
from federates.values.units import to_per_unit
from rtopf.arrays import Floats
from rtopf.errors import InputError, RunError, listing
from rtopf.scenario.sections.values import Input

_DEFAULT_UNITS = {"voltage": "pu", "share": "%", "angle": "deg"}
_NOTHING = 1e-100
"""Stray memory, read as numbers, is 0 or far below this."""
_LOOKS = 100
"""How often in a run to look whether a silent publisher has left."""


class Source:
    def __init__(self, value: Input, key: str, kind: str, base: Floats | float, count: int, is_complex: bool):
        """`kind` and `base` are those of its unit. It has `count` numbers, which may be complex."""
        self.value, self.key = value, f"{key} ('{value.key}')"
        self.kind, self.count, self.is_complex = kind, count, is_complex
        self._base, self.name = base, ""
        self.latest: Floats | None = None
        self.latest_s, self.left_s = 0.0, np.inf
        self.publishers: set[int] = set()
        self.connected = self._in_pairs = False
        if value.unit:
            to_per_unit(value.unit, kind, base, self.key)

    def register(self, session: Session, taken: Sequence[str]) -> None:
        self._handle = declared_input(session, self.value.key, taken)
        if self._handle is None:  # with no unit of its own, so that HELICS converts nothing
            self._handle = h.helicsFederateRegisterSubscription(session.federate, self.value.key, "")
        h.helicsInputSetOption(self._handle, h.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
        self.name = h.helicsInputGetName(self._handle)

    def check(self, publications: dict[str, int], warn: Callable[[str], None]) -> None:
        """`publications` are the federation's, each with its federate's id."""
        count, target = (
            h.helicsInputGetOption(self._handle, h.HELICS_HANDLE_OPTION_CONNECTIONS),
            h.helicsInputGetTarget(self._handle),
        )
        self.connected, self.publishers = count > 0, {publications[target]} if target in publications else set()
        self._combined = count > 1
        if self.connected:
            self._factor = self.value.scale * to_per_unit(self._unit(count, warn), self.kind, self._base, self.key)
        elif self.value.required:
            wanted = (target or self.value.key).lower()
            nearest = sorted(publications, key=lambda name: -SequenceMatcher(None, wanted, name.lower()).ratio())
            found = f"The nearest that are published: {listing(nearest[:5])}." if nearest else "Nothing is published."
            raise InputError(f"{self.key}: no federate publishes it. {found} Correct the key, or set required: false.")
        else:
            warn(f"{self.key} has no publisher, so the scenario's own value was used.")

    def _unit(self, publishers: int, warn: Callable[[str], None]) -> str:
        theirs, ours = (
            h.helicsInputGetInjectionUnits(self._handle),
            self.value.unit or h.helicsInputGetUnits(self._handle),
        )
        if publishers > 1:
            if theirs.startswith("[") and len(units := set(json.loads(theirs))) > 1:
                raise InputError(
                    f"{self.key}: its publishers' units differ ({listing(sorted(units))}). Subscribe to each alone."
                )
            theirs = json.loads(theirs)[0] if theirs.startswith("[") else theirs
        if not theirs or not ours:
            return theirs or ours or _DEFAULT_UNITS.get(self.kind, "")
        try:
            one, other = (to_per_unit(unit, self.kind, self._base, self.key) for unit in (theirs, ours))
            if np.allclose(one, other, atol=0):
                return ours
            used = ours if self.value.force_unit else theirs
        except InputError:
            used = ours
        if self.value.unit:
            more = "" if used == ours else " To use the scenario's, set force_unit: true."
            warn(
                f"{self.key} is published in '{theirs}', and the scenario says '{ours}'. It was read in '{used}'.{more}"
            )
        return used

    def read(self, time_s: float) -> str | None:
        """Take a new value, if there is one. Returns what is wrong with it."""
        if not self.connected or not h.helicsInputIsUpdated(self._handle):
            return None
        if (numbers := read_numbers(self._handle, self._combined)) is None:
            return f"{self.key} is NaN, infinite or no number"
        latest = self._shaped(numbers) * self._factor
        if self.kind == "voltage" and not 0.5 <= np.abs(latest).min() <= np.abs(latest).max() <= 1.5:
            return f"{self.key} is not between 0.5 and 1.5 pu"
        if self.kind == "share" and latest.min() <= 0 and getattr(self.value, "quantity", "") != "soc":
            return f"{self.key} is not above 0"
        self.latest, self.latest_s = latest, time_s
        return None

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


class Sources:
    def __init__(self, sources: Sequence[Source], duration_s: float):
        self.all, self._duration_s, self._look_s = sources, duration_s, 0.0

    def register(self, session: Session) -> list[str]:
        """Returns their HELICS names."""
        self._session = session
        for k, each in enumerate(self.all):
            each.register(session, [other.name for other in self.all[:k]])
        return [each.name for each in self.all]

    def check(self) -> None:
        """Once every federate has registered its interfaces."""
        details = self._session.ask("publication_details").get("publications") if self.all else None
        publications = {item["name"]: item["parent"] for item in details or ()}
        for each in self.all:
            each.check(publications, self._session.warn)

    def read(self, reject: Callable[[float, str], None]) -> None:
        now_s = round(self._session.time_s, 5)
        for each in self.all:
            if problem := each.read(now_s):
                reject(now_s, problem)
        silent = [each for each in self.all if each.publishers and each.latest_s < now_s < each.left_s]
        if silent and now_s >= self._look_s:
            self._look_s, gone = now_s + self._duration_s / _LOOKS, self._session.departed()
            for each in silent:
                each.left_s = now_s if each.publishers <= gone else np.inf

    def close(self, last_step_s: float) -> None:
        for each in self.all:
            if each.connected and each.latest is None:
                self._session.warn(f"{each.key} was never set, so the scenario's own value was used.")
            elif (left_s := max(each.left_s, each.latest_s)) < last_step_s - 1e-6:
                self._session.warn(
                    f"The publisher of {each.key} had left by {left_s:g} s. Its last value, of {each.latest_s:g} "
                    f"s, held to the end."
                )
