"""When a receiver should look for the grid's measurements."""

import heapq
import math

from federates.messaging.links import RESOLUTION_S, Link, resolved
from rtopf.scenario.sections.time import Time

_MOST_OVERDUE = 1024


class Timetable:
    def __init__(self, link: Link, time: Time, poll_s: float):
        self._link, self._time, self._poll_s = link, time, poll_s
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
        self._overdue = [pair for pair in self._overdue[-_MOST_OVERDUE:] if pair[1] > self._newest_s + RESOLUTION_S]
        wakes = [arrivals[0][0] if arrivals else math.inf]
        if self._overdue:
            wakes.append(resolved((math.floor(now_s / self._poll_s + 1e-6) + 1) * self._poll_s))
            wakes += [resolved(arrival_s + self._lateness_s) for arrival_s, _ in self._overdue]
        return min(wake for wake in wakes if wake > now_s)
