"""The built-in links. A message's fate depends on the seed, the link, its step and when it is sent, nothing else.

So a run repeats exactly, and a receiver knows when to wake.
"""

import heapq
import math

import numpy as np

from rtopf.arrays import Floats, stream
from rtopf.errors import InputError
from rtopf.scenario.schema import Burst, Scenario, Trace

RESOLUTION_S = 1e-5
"""Delays and arrivals are whole multiples of this. Federates wake a few microseconds later, which it hides."""
_BLOCK = 1024
_SETTINGS = {
    ("grid", "controller"): "uplink",
    ("grid", "slow_opf"): "uplink",
    ("controller", "grid"): "downlink",
    ("slow_opf", "controller"): "reset",
    ("controller", "slow_opf"): "reset",
}


def resolved(time_s: float) -> float:
    return round(time_s, 5)


class Link:
    def __init__(self, scenario: Scenario, sender: str, receiver: str):
        setting = _SETTINGS[sender, receiver]
        self.name, self._link = f"{sender} to {receiver}", scenario.links.of(setting)
        self._seed, self._step_s = scenario.seed, scenario.time.step_s
        self._draws: tuple[int, Floats] = (-1, np.empty(0))
        self._bad = bytearray()
        own = "trace" in getattr(scenario.links, setting).model_fields_set
        self.trace = self._link.trace and LatencyTrace(self._link.trace, f"links.{f'{setting}.' * own}trace.")

    def delay(self, measurement_time_s: float, sent_s: float) -> float | None:
        """None if the message is lost."""
        link, jitter, loss, burst_loss = self._link, 0.5, 1.0, 1.0
        if link.jitter_s or link.loss or link.burst:
            block, row = divmod(round(measurement_time_s / self._step_s), _BLOCK)
            if self._draws[0] != block:
                self._draws = block, stream(self._seed, self.name, block).random((_BLOCK, 3))
            jitter, loss, burst_loss = self._draws[1][row].tolist()
        if loss < link.loss or any(start <= sent_s < end for start, end in link.outages):
            return None
        if link.burst and burst_loss < link.burst.loss and self._is_bad(link.burst, sent_s):
            return None
        delay_s = link.delay_s + link.jitter_s * (2 * jitter - 1) + (self.trace.at(sent_s) if self.trace else 0)
        return None if math.isnan(delay_s) else resolved(max(delay_s, 0))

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
        from rtopf.profiles.reader import read_series

        series = read_series(trace, key)
        self._times = series.instant - series.instant[0]
        self._values = series.values / (1000 if trace.unit == "ms" else 1)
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


def every_link(scenario: Scenario) -> list[Link]:
    """Making them reads, and so checks, their traces."""
    return [Link(scenario, *ends) for ends in _SETTINGS]


class Timetable:
    """When a receiver should look for the grid's measurements."""

    def __init__(self, link: Link, scenario: Scenario):
        self._link, self._time, self._poll_s = link, scenario.time, scenario.federation.poll_s
        self._arrivals: list[tuple[float, float]] = []
        self._step, self._newest_s, self._lateness_s = 0, -math.inf, 0.0
        self._overdue: list[tuple[float, float]] = []

    def received(self, time_s: float, arrival_s: float) -> None:
        self._newest_s = time_s
        self._lateness_s = max(arrival_s - time_s - (self._link.delay(time_s, time_s) or 0), 0)

    def next_wake(self, now_s: float | None) -> float:
        """At each arrival that the built-in link makes. While one is overdue, someone else's network holds it:
        then also at every poll, and when it would come if it were as late as the last."""
        now_s, arrivals = -math.inf if now_s is None else now_s, self._arrivals
        while True:
            while arrivals and arrivals[0][0] <= now_s:
                self._overdue.append(heapq.heappop(arrivals))
            sent_s = resolved(self._step * self._time.step_s)
            if self._step >= self._time.steps or (arrivals and arrivals[0][0] <= sent_s):
                break
            if (delay_s := self._link.delay(sent_s, sent_s)) is not None:
                heapq.heappush(arrivals, (resolved(sent_s + delay_s), sent_s))
            self._step += 1
        self._overdue = [pair for pair in self._overdue[-_BLOCK:] if pair[1] > self._newest_s + RESOLUTION_S]
        wakes = [arrivals[0][0] if arrivals else math.inf]
        if self._overdue:
            wakes.append(resolved((math.floor(now_s / self._poll_s + 1e-6) + 1) * self._poll_s))
            wakes += [resolved(arrival_s + self._lateness_s) for arrival_s, _ in self._overdue]
        return min(wake for wake in wakes if wake > now_s)
