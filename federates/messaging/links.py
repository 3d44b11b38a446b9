"""The built-in links. A message's fate depends on the seed, the link, its step and when it is sent, nothing else.

So a run repeats exactly, and a receiver knows when to wake.
"""

import math
import re
from typing import Any

import numpy as np

from rtopf.arrays import Floats, stream
from rtopf.errors import InputError
from rtopf.scenario.sections import links
from rtopf.scenario.sections.links import Burst, Trace

RESOLUTION_S = 1e-5
"""Delays and arrivals are whole multiples of this. Federates wake a few microseconds later, which it hides."""
_BLOCK = 1024


def resolved(time_s: float) -> float:
    return round(time_s, 5)


class Link:
    def __init__(self, name: str, settings: links.Link, key: str, seed: int, step_s: float, level: bool = False):
        """`name` picks the random draws. `key` is where the scenario gives the trace, for errors.

        Between federates on one `level`, which wake together, no delay is 0: who hears whom would be a race.
        """
        self._least_s = RESOLUTION_S * level
        self.name, self._link, self._seed, self._step_s = name, settings, seed, step_s
        self._draws: tuple[int, Floats] = (-1, np.empty(0))
        self._bad = bytearray()
        self.trace = LatencyTrace(settings.trace, f"{key}trace.") if settings.trace else None

    @property
    def is_never_instant(self) -> bool:
        return self._link.delay_s - self._link.jitter_s >= RESOLUTION_S

    def delay(self, measurement_time_s: float, sent_s: float) -> float | None:
        """None if the message is lost."""
        link, jitter, loss, burst_loss = self._link, 0.5, 1.0, 1.0
        if link.jitter_s or link.loss or link.burst:
            block, row = divmod(round(measurement_time_s / self._step_s), _BLOCK)
            if self._draws[0] != block:
                self._draws = block, stream(self._seed, self.name, block).random((_BLOCK, 3))
            jitter, loss, burst_loss = self._draws[1][row].tolist()
        elif not link.outages and not self.trace:
            return resolved(max(link.delay_s, self._least_s))
        delay_s = float(self._fate(sent_s, jitter, loss, burst_loss))
        return None if math.isnan(delay_s) else resolved(delay_s)

    def delays(self, measurement_time_s: float, sent_s: float, count: int) -> Floats:
        """For `count` devices, each with its own draws. NaN where the message is lost."""
        draws = stream(self._seed, f"{self.name} by device", round(measurement_time_s / self._step_s)).random(
            (3, count)
        )
        return self._fate(sent_s, *draws).round(5)

    def _fate(self, sent_s: float, jitter: Any, loss: Any, burst_loss: Any) -> Floats:
        link = self._link
        lost = (loss < link.loss) | any(start <= sent_s < end for start, end in link.outages)
        if link.burst and self._is_bad(link.burst, sent_s):
            lost |= burst_loss < link.burst.loss
        delay_s = link.delay_s + link.jitter_s * (2 * jitter - 1) + (self.trace.at(sent_s) if self.trace else 0)
        return np.where(lost, np.nan, np.maximum(delay_s, self._least_s))

    def _is_bad(self, burst: Burst, time_s: float) -> bool:
        """The Gilbert–Elliott chain, which moves once a grid step and starts from its long-run shares."""
        slot = int(time_s / self._step_s + 1e-9)
        while len(self._bad) <= slot:
            for draw in stream(self._seed, f"{self.name} bursts", len(self._bad)).random(_BLOCK).tolist():
                if not self._bad:
                    self._bad.append(draw < burst.enter / (burst.enter + burst.leave))
                else:
                    self._bad.append(draw >= burst.leave if self._bad[-1] else draw < burst.enter)
        return bool(self._bad[slot])


class LatencyTrace:
    """Each sample holds until the next. One with no value is a probe that got no answer: a loss."""

    def __init__(self, trace: Trace, key: str):
        from rtopf.readers.timeseries.numbered_times import unit_in
        from rtopf.readers.timeseries.reader import read_series

        series = read_series(trace, key, whole=True)
        named, given = unit_in(series.name), unit_in(trace.unit or "")
        if named and given and named != given:
            raise InputError(f"{trace.file}: '{series.name}' is not in {trace.unit}. Remove {key}unit, or correct it.")
        self.warnings = [note for note in series.notes if "time.start" not in note]
        if re.search(r"rtt|round.?trip|\bping", series.name, re.IGNORECASE):
            self.warnings.append(
                f"{trace.file}: '{series.name}' is a round trip, and a trace is one-way. It is used as it is; halve "
                "it for one way."
            )
        self._times = series.instant - series.instant[0]
        self._values = series.values / round(1 / unit) if (unit := named or given or 1) < 1 else series.values * unit
        if (self._values < 0).any():
            raise InputError(f"{trace.file}: '{series.name}' has negative latencies. Leave lost probes empty.")
        self._period_s = self._times[-1] + np.median(np.diff(self._times))
        self.note = (
            f"{key[:-1]}: '{series.name}' in {trace.file}, "
            f"{np.nanmin(self._values):g} to {np.nanmax(self._values):g} s, repeating every {self._period_s:g} s; "
            f"{np.isnan(self._values).sum()} empty samples count as losses."
        )

    def at(self, time_s: float) -> float:
        return float(self._values[np.searchsorted(self._times, (time_s + 1e-7) % self._period_s) - 1])
