"""The controller's and the slow OPF's events, carried to the grid's results outside the links.

A message is a JSON object: `federate`, and `events` as [time, name, value]. The first also has `settings`, and the
last `done`. Where the controller estimates the state, `estimates` has [time, text]: in base64,
the little-endian 32-bit floats of `vm_pu`, `load_p_mw` and `load_q_mvar`. An area's are NaN beyond its own buses, and
its `standings` are rows of areas.csv. `margins` has the fields of `Insets`, one after another, in the same way.
"""

import base64
import json
import logging
import zlib
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from federates.runtime.session import Session
from rtopf.arrays import Floats
from rtopf.control.driver import Update
from rtopf.errors import RunError
from rtopf.scenario.load import map_files
from rtopf.scenario.schema import Scenario

if TYPE_CHECKING:
    from rtopf.runs.recorder import Recorder

_BATCH = 40
_SHARED = ("seed", "time", "grid", "limits", "penalty", "controller", "slow_opf", "links", "imperfections")
_SINCE_1_0 = (
    "storage",
    "grid.balancing",
    "grid.participation",
    "links.per_device",
    "links.groups",
    "controller.max_iterations",
    "controller.compute_time_s",
    "controller.areas",
    "links.peer",
    "controller.start",
    "controller.risk",
    "controller.pv_caps",
    "imperfections.load_model_error",
    "limits.ramp_percent_per_min",
    "meters.flows",
    "meters",
)
"""These count only where they are changed, so that a federate of release 1.0 agrees on a scenario that it can run."""


def _settings(scenario: Scenario) -> dict[str, int]:
    """A checksum of each section that the federates should agree on. Folders may differ from host to host."""
    data = map_files(scenario.as_dict(), lambda name: Path(name).name)
    defaults, keys = Scenario(network="none").as_dict(), list(_SHARED)
    for fault in data["meters"]["faults"]:
        fault.pop("branch" if fault["branch"] is None else "", None)
    for section, _, key in (name.partition(".") for name in _SINCE_1_0):
        if not key:
            keys += [section] * (data[section] != defaults[section])
        elif data[section][key] == defaults[section][key]:
            del data[section][key], defaults[section][key]
    return {key: zlib.crc32(json.dumps(data[key], sort_keys=True).encode()) for key in keys}


def _packed(*arrays: Floats) -> str:
    return base64.b64encode(np.concatenate(arrays).astype("<f4").tobytes()).decode()


class Journal:
    def __init__(self, session: Session, scenario: Scenario, description: str = ""):
        self._session = session
        self._events: list[tuple[float, str, float | str]] = []
        self._estimates: list[tuple[float, str]] = []
        self._margins: list[tuple[float, str]] = []
        self._statuses: list[list[float]] = []
        self._counts: Counter[str] = Counter()
        self._send(settings=_settings(scenario), description=description)

    def note(self, time_s: float, event: str, value: float | str = "") -> None:
        self._events.append((time_s, event, value))
        self._counts[event] += 1
        if len(self._events) >= _BATCH:
            self._send()

    def update(self, now_s: float, update: Update) -> None:
        for event in update.record(now_s):
            self.note(*event)
        if (estimate := update.estimate) and estimate.vm_pu is not None:
            self._estimates.append((estimate.time_s, _packed(estimate.vm_pu, estimate.load_p_mw, estimate.load_q_mvar)))
        if update.insets:
            self._margins.append((update.measurement_time_s, _packed(*vars(update.insets).values())))

    def area_status(self, row: list[float]) -> None:
        self._statuses.append(row)

    def close(self) -> None:
        self._send(done=True)
        counts = ", ".join(f"{event} {count}" for event, count in sorted(self._counts.items()))
        logging.getLogger("rtopf").info(
            "%s ended at %g s. Events: %s.", self._session.name, self._session.time_s, counts or "none"
        )

    def _send(self, **more: Any) -> None:
        if self._session.has("grid_log"):
            more |= {"estimates": self._estimates} if self._estimates else {}
            more |= {"margins": self._margins} if self._margins else {}
            more |= {"standings": self._statuses} if self._statuses else {}
            data = json.dumps({"federate": self._session.role, "events": self._events, **more})
            self._session.send("grid_log", data.encode(), self._session.time_s, log=True)
        self._events, self._estimates, self._margins, self._statuses = [], [], [], []


class Collector:
    """The grid's side."""

    def __init__(self, session: Session, scenario: Scenario, recorder: "Recorder", controllers: list[str]):
        self._session, self._scenario, self._recorder = session, scenario, recorder
        self._partners = [role for role in (*controllers, "slow_opf") if session.has(role)]
        self._unfinished = {role for role in self._partners if session.has(f"{role}_log")}
        for role in controllers:
            if role in self._partners:
                recorder.name_controller("another program")
            else:
                where = " there" * (len(controllers) > 1)
                recorder.warn(
                    f"No federate has the endpoint {session.endpoints[role]}, so nothing was controlled{where}."
                )
        if scenario.slow_opf.enabled and "slow_opf" not in self._partners:
            recorder.warn(f"No federate has the endpoint {session.endpoints['slow_opf']}, so there were no resets.")

    def collect(self) -> None:
        session = self._session
        for stamp_s, data in session.receive(log=True):
            try:
                self._enter(json.loads(data), stamp_s)
            except (ValueError, TypeError, KeyError, RecursionError):
                self._recorder.event("grid", round(stamp_s, 5), "message_rejected", "malformed: not a log message")
        for role in [role for role in self._partners if not session.has(role) and role not in self._unfinished]:
            self._left(role, session.time_s)

    def close(self) -> None:
        """Our own federates say when they are done, so one that has left without saying so has died."""
        alive = {role for role in self._unfinished if self._session.is_alive(f"{role}_log")}
        self.collect()
        for role in sorted(self._unfinished):
            if role not in alive and not self._session.realtime:
                raise RunError(f"the {role} federate vanished before the end. See its log.")
            self._recorder.warn(f"The {role} federate was behind at the end, so its last events are missing.")

    def _enter(self, message: dict[str, Any], stamp_s: float) -> None:
        role, recorder = message["federate"], self._recorder
        if role not in self._unfinished:
            raise KeyError(role)
        for time_s, event, value in message["events"]:
            recorder.event(role, float(time_s), str(event), value if isinstance(value, str) else float(value))
        for time_s, text in message.get("estimates", ()):
            recorder.estimate(float(time_s), np.frombuffer(base64.b64decode(text), "<f4"))
        for time_s, text in message.get("margins", ()):
            recorder.margins(float(time_s), np.frombuffer(base64.b64decode(text), "<f4"))
        for row in message.get("standings", ()):
            recorder.area_status(role, [float(value) for value in row])
        if "settings" in message:
            if role != "slow_opf":
                recorder.name_controller(str(message["description"]))
            ours, theirs = _settings(self._scenario), dict(message["settings"])
            if differing := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
                recorder.warn(
                    f"The {role} federate ran with other settings than those stored here: {', '.join(differing)}."
                )
        if message.get("done"):
            self._unfinished.remove(role)
            self._left(role, stamp_s)

    def _left(self, role: str, time_s: float) -> None:
        if role in self._partners and time_s < self._scenario.time.duration_s - self._scenario.time.step_s:
            self._partners.remove(role)
            self._recorder.warn(f"The {role} federate had left by {time_s:.0f} s, and the run went on without it.")
