"""Sending messages over the built-in links, and handing out the good ones in order of arrival."""

import heapq
import itertools
import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from federates.messaging.links import RESOLUTION_S, resolved
from federates.messaging.messages import Codec, Message, Rejected
from federates.messaging.routes import Route
from federates.messaging.sites import Mosaic
from federates.messaging.timetable import Timetable
from federates.runtime.session import Session
from rtopf.estimation.observer import is_partial
from rtopf.scenario.sections.time import Time
from rtopf.signals import Layout

if TYPE_CHECKING:
    from rtopf.network.areas import Areas

Note = Callable[[float, str, float | str], None]
"""Records an event: its time, its name and a value."""

_SLOW_OPF_OFFSET_S, _CONTROLLER_OFFSET_S = 2e-6, 3e-6
"""A federate sees only what is stamped before its time. In this order, a reset with no delay is in time. With a
delay, the two wake together, which saves a round of HELICS's."""
_LOGGED = 5
_PATIENCE_STEPS = 1.5
"""If the site with the most meters is silent for this long, the others' readings are acted on without it."""


class Channel:
    def __init__(self, session: Session, routes: Sequence[Route], layout: Layout, note: Note, areas: "Areas | None"):
        self._session, self._note, self._codec = session, note, Codec(layout, session.federation.encoding, areas)
        self._outward = [route for route in routes if route.sender == session.role]
        self._layout = layout
        self._inward = {(route.kind, route.part): route for route in routes if route.receiver == session.role}
        self._held: list[tuple[float, int, Message]] = []
        self._order, self._taken_s = itertools.count(), 0.0
        self._newest_s: dict[tuple[str, int], float] = {}
        self._rejections: Counter[str] = Counter()

    def open(self) -> None:
        partners = [route.receiver for route in self._outward] + [route.sender for route in self._inward.values()]
        self._session.open_endpoints(dict.fromkeys(partners))

    def reaches(self, role: str) -> bool:
        return self._session.has(role)

    def send(self, kind: str, time_s: float, body: Any, after_s: float = 0.0) -> None:
        """Along every route of this kind whose receiver is there."""
        sent_s = resolved(self._session.time_s + after_s)
        encoded: dict[tuple[int, str], bytes] = {}
        for route in self._outward:
            if route.kind != kind or not self._session.has(route.receiver):
                continue
            if kind == "command" and route.site:  # the grid applies each device's link
                message = Message(kind, time_s, body, part=route.part if route.area else 0)
                self._session.send(route.receiver, self._codec.encode(message), sent_s)
                return
            if (delay_s := route.link.delay(time_s, sent_s)) is None:
                self._note(sent_s, "message_lost", route.link.name)
                continue
            area = route.area if kind in ("measurement", "reset") else None
            if (key := (route.part, area.role if area else "")) not in encoded:
                content = area.share_of(body) if area else body
                part = route.part or int(kind == "measurement" and (bool(area) or is_partial(body)))
                content = route.site.part_of(content) if route.site else content
                encoded[key] = self._codec.encode(Message(kind, time_s, content, True, part))
            self._session.send(route.receiver, encoded[key], resolved(sent_s + delay_s))

    def take(self, until_s: float) -> Iterator[tuple[float, Message]]:
        """Each message that has arrived by `until_s`, with its arrival, unless a newer one came first."""
        for stamp_s, data in self._session.receive():
            if stamp_s < self._taken_s - RESOLUTION_S / 2:  # it should have been here at the last look
                self._note(self._taken_s, "message_late", round(self._taken_s - stamp_s, 5))
            self._admit(resolved(stamp_s), data)
        self._taken_s = until_s
        while self._held and self._held[0][0] < until_s + RESOLUTION_S / 2:
            arrival_s, _, message = heapq.heappop(self._held)
            newest_s = self._newest_s.get((message.kind, message.part), -math.inf)
            if message.time_s < newest_s or (message.time_s == newest_s and message.kind == "measurement"):
                self._note(arrival_s, "message_stale", message.kind)
            else:
                self._newest_s[message.kind, message.part] = message.time_s
                yield arrival_s, message

    def follow_grid(self, time: Time) -> Iterator[tuple[float, dict[str, Message]]]:
        """Wait for each measurement, to the end of the run.

        Gives the time, and the newest message of each kind. Those of peers are under "peer 1", "peer 2" and so on.
        """
        session, mosaic = self._session, Mosaic(self._layout)
        uplinks = {part: route for (kind, part), route in self._inward.items() if kind == "measurement"}
        timetables = {part: Timetable(route.link, time, session.federation.poll_s) for part, route in uplinks.items()}
        lead = max(uplinks.values(), key=lambda route: route.site.buses.sum() if route.site else 0).part
        first = any(route.kind == "reset" and not route.link.is_never_instant for route in self._outward)
        offset_s = _SLOW_OPF_OFFSET_S if first else _CONTROLLER_OFFSET_S
        last_s = resolved(time.duration_s - RESOLUTION_S)
        now_s, newest, led_s, given_s = None, {}, 0.0, -math.inf
        while now_s != last_s and session.has("grid"):
            held = (arrival_s for arrival_s, _, message in self._held if message.kind == "measurement")
            now_s = min(*(each.next_wake(now_s) for each in timetables.values()), last_s, *held)
            session.advance(now_s + offset_s)
            for arrival_s, message in self.take(now_s):
                newest[message.kind + f" {message.part}" * (message.kind == "peer")] = message
                if message.kind == "measurement":
                    timetables[message.part].received(message.time_s, arrival_s)
                    led_s = now_s if message.part == lead else led_s
                    if site := uplinks[message.part].site:
                        mosaic.add(message.body, site)
            if "measurement" in newest and (led_s == now_s or now_s > led_s + _PATIENCE_STEPS * time.step_s):
                if lead:
                    whole = mosaic.measurement
                    newest["measurement"] = Message("measurement", whole.time_s, whole)
                if newest["measurement"].time_s > given_s:
                    given_s = newest["measurement"].time_s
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

    def _routed(self, message: Message) -> tuple[Message, Route]:
        """A part that is none of the groups' comes over the main link. An area must give its own number."""
        for part in (message.part, 0, 1):
            if route := self._inward.get((message.kind, part)):
                if route.area and route.sender not in ("grid", "slow_opf") and part != message.part:
                    raise Rejected("part is not the number of another area")
                return replace(message, part=part), route
        raise Rejected(f"a {message.kind} is not for this federate")

    def _admit(self, stamp_s: float, data: bytes) -> None:
        try:
            message = self._codec.decode(data)
            message, route = self._routed(message)
            if message.time_s > stamp_s + 1e-3:  # it would make every later message look stale
                raise Rejected("time_s lies in the future")
        except Rejected as error:
            self.reject(stamp_s, str(error))
            return
        link, delay_s = route.link, 0.0
        applied = message.delayed or (message.kind == "command" and route.site)
        if not applied and (delay_s := link.delay(message.time_s, stamp_s)) is None:  # type: ignore[assignment]
            self._note(stamp_s, "message_lost", link.name)
        else:
            heapq.heappush(self._held, (resolved(stamp_s + delay_s), next(self._order), message))
