"""Sending messages over the built-in links, and handing out the good ones in order of arrival."""

import heapq
import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from federates.messaging.links import RESOLUTION_S, resolved
from federates.messaging.messages import Codec, Message, Rejected
from federates.messaging.routes import Route
from federates.messaging.timetable import Timetable
from federates.runtime.session import Session
from rtopf.scenario.schema import Time
from rtopf.signals import Layout

Note = Callable[[float, str, float | str], None]
"""Records an event: its time, its name and a value."""

_WAKE_OFFSET_S = {"slow_opf": 2e-6, "controller": 3e-6}
"""A federate sees only what is stamped before its time. In this order, a reset with no delay is in time."""
_LOGGED = 5


class Channel:
    def __init__(self, session: Session, routes: Sequence[Route], layout: Layout, note: Note):
        self._session, self._note, self._codec = session, note, Codec(layout, session.federation.encoding)
        self._outward = [route for route in routes if route.sender == session.role]
        self._inward = {route.kind: route.link for route in routes if route.receiver == session.role}
        self._held: list[tuple[float, int, Message]] = []
        self._order = itertools.count()
        self._newest_s: dict[str, float] = {}
        self._rejections: Counter[str] = Counter()

    def send(self, kind: str, time_s: float, body: Any, after_s: float = 0.0) -> None:
        """Along every route of this kind whose receiver is there."""
        sent_s, data = resolved(self._session.time_s + after_s), b""
        for route in self._outward:
            if route.kind != kind or not self._session.has(route.receiver):
                continue
            link = route.link
            if (delay_s := link.delay(time_s, sent_s)) is None:
                self._note(sent_s, "message_lost", link.name)
            else:
                data = data or self._codec.encode(Message(kind, time_s, body, delayed=True))
                self._session.send(route.receiver, data, resolved(sent_s + delay_s))

    def take(self, until_s: float) -> Iterator[tuple[float, Message]]:
        """Each message that has arrived by `until_s`, with its arrival, unless a newer one came first."""
        for stamp_s, data in self._session.receive():
            self._admit(resolved(stamp_s), data)
        while self._held and self._held[0][0] < until_s + RESOLUTION_S / 2:
            arrival_s, _, message = heapq.heappop(self._held)
            newest_s = self._newest_s.get(message.kind, -math.inf)
            if message.time_s < newest_s or (message.time_s == newest_s and message.kind == "measurement"):
                self._note(arrival_s, "message_stale", message.kind)
            else:
                self._newest_s[message.kind] = message.time_s
                yield arrival_s, message

    def follow_grid(self, time: Time) -> Iterator[tuple[float, dict[str, Message]]]:
        """Wait for each measurement, to the end of the run. Gives the time, and the newest message of each kind."""
        session = self._session
        timetable = Timetable(self._inward["measurement"], time, session.federation.poll_s)
        offset_s = _WAKE_OFFSET_S[session.role]
        last_s = resolved(time.duration_s - RESOLUTION_S)
        now_s, newest = None, {}
        while now_s != last_s and session.has("grid"):
            held = (arrival_s for arrival_s, _, message in self._held if message.kind == "measurement")
            now_s = min(timetable.next_wake(now_s), last_s, *held)
            session.advance(now_s + offset_s)
            for arrival_s, message in self.take(now_s):
                newest[message.kind] = message
                if message.kind == "measurement":
                    timetable.received(message.time_s, arrival_s)
            if "measurement" in newest:
                yield now_s, newest
                newest = {}

    def reject(self, time_s: float, cause: str) -> None:
        self._note(time_s, "message_rejected", cause)
        self._rejections[cause] += 1
        if (count := self._rejections[cause]) <= _LOGGED:
            more = " More of these are only counted." * (count == _LOGGED)
            logging.getLogger("rtopf").warning(
                "%s dropped a message at %g s: %s.%s", self._session.name, time_s, cause, more
            )

    def _admit(self, stamp_s: float, data: bytes) -> None:
        try:
            message = self._codec.decode(data)
            if message.kind not in self._inward:
                raise Rejected(f"a {message.kind} is not for this federate")
            if message.time_s > stamp_s + 1e-3:  # it would make every later message look stale
                raise Rejected("time_s lies in the future")
        except Rejected as error:
            self.reject(stamp_s, str(error))
            return
        link, delay_s = self._inward[message.kind], 0.0
        if not message.delayed and (delay_s := link.delay(message.time_s, stamp_s)) is None:  # type: ignore[assignment]
            self._note(stamp_s, "message_lost", link.name)
        else:
            heapq.heappush(self._held, (resolved(stamp_s + delay_s), next(self._order), message))
