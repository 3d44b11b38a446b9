"""All that surrounds a controller's step: when it is due, what it is told, and what it answers."""

import time
from dataclasses import dataclass

import numpy as np

from rtopf.control.built_in import BuiltIn
from rtopf.control.protocol import Controller, Tick
from rtopf.errors import RunError
from rtopf.estimation.observer import Observer
from rtopf.prediction.margins import Insets
from rtopf.prediction.round_trip import RoundTrip
from rtopf.scenario.sections.controller import Controller as Settings
from rtopf.scenario.sections.controller import SlowOpf
from rtopf.signals import Layout, Measurement, Reset, Setpoints

_TICKS_BETWEEN_REQUESTS = 10


@dataclass(frozen=True)
class Update:
    setpoints: Setpoints | None
    milliseconds: float
    events: list[str]
    wants_reset: bool
    estimate: Measurement | None
    """None while the meters are perfect."""
    factorisations: int
    """Of `newton`'s system; 0 for other methods."""
    findings: list[tuple[float, str, str]]
    """The estimator's, on failed meters."""
    insets: Insets | None = None
    """With learnt margins."""

    def record(self, time_s: float) -> list[tuple[float, str, float | str]]:
        """Its rows of events.csv."""
        work = [(time_s, "factorisations", self.factorisations)] * bool(self.factorisations)
        events = [(time_s, event, "") for event in self.events]
        return [(time_s, "update", round(self.milliseconds, 3)), *work, *events, *self.findings]


class Cadence:
    """Says yes to the first measurement of each period, so that a lost one is made up by the next."""

    def __init__(self, period_s: float, first_s: float = 0.0):
        self._period_s, self._due_s = period_s, first_s

    def due(self, time_s: float) -> bool:
        if time_s + 1e-6 < self._due_s:
            return False
        self._due_s = ((time_s + 1e-6) // self._period_s + 1) * self._period_s
        return True


class Driver:
    def __init__(
        self,
        controller: Controller,
        observer: Observer,
        layout: Layout,
        step_s: float,
        settings: Settings,
        slow_opf: SlowOpf,
    ):
        self.observer, interval_s = observer, settings.interval_s or step_s
        self._compute_time_s, self._busy_until_s = settings.compute_time_s, 0.0
        self._controller, self._layout, self._interval_s, self._slow_opf = controller, layout, interval_s, slow_opf
        self._cadence, self._round_trip = (
            Cadence(interval_s),
            RoundTrip(step_s, max(interval_s, settings.compute_time_s)),
        )
        self._reset: Reset | None = None
        self._may_ask_s = 0.0
        controller.start(layout)

    def offer(self, reset: Reset) -> None:
        """Keep a reset for the next update."""
        self._reset = reset

    def receive(self, measurement: Measurement, arrival_s: float) -> Update | None:
        """The update that this measurement brings about, if one is due."""
        began = time.perf_counter()
        self._round_trip.observe(measurement, arrival_s)
        estimate = self.observer.estimate(measurement)
        if arrival_s + 1e-6 < self._busy_until_s or not self._cadence.due(measurement.time_s):
            return None
        self._busy_until_s = arrival_s + self._compute_time_s
        events: list[str] = []
        tick = Tick(
            measurement=measurement,
            estimate=estimate,
            reset=self._reset,
            horizon_s=self._round_trip.horizon_s,
            note=events.append,
        )
        self._reset = None
        setpoints = self._controller.step(tick)
        milliseconds = 1000 * (time.perf_counter() - began)
        slow, own = self._slow_opf, self._controller if isinstance(self._controller, BuiltIn) else None
        wants_reset = "lost_track" in events and slow.early and slow.enabled and arrival_s >= self._may_ask_s
        if wants_reset:
            wait_s = _TICKS_BETWEEN_REQUESTS * self._interval_s + slow.solve_time_s + tick.horizon_s
            self._may_ask_s = arrival_s + wait_s
        checked = None if setpoints is None else self._checked(setpoints, measurement.time_s)
        return Update(
            checked,
            milliseconds,
            [str(event) for event in events],
            wants_reset,
            estimate if self.observer.estimator else None,
            own.factorisations if own else 0,
            self.observer.events(),
            own.insets if own else None,
        )

    def _checked(self, setpoints: Setpoints, time_s: float) -> Setpoints:
        if not isinstance(setpoints, Setpoints):
            raise RunError(
                f"at {time_s:g} s the controller returned {type(setpoints).__name__}, not Setpoints or None."
            )
        arrays = {name: np.asarray(getattr(setpoints, name), dtype=float) for name in ("p_mw", "q_mvar", "vm_pu")}
        for name, values in arrays.items():
            if values.shape != (len(self._layout.device_ids),) or not np.isfinite(values).all():
                raise RunError(
                    f"at {time_s:g} s the controller's {name} is not one finite number for each of the "
                    f"{len(self._layout.device_ids)} devices."
                )
        return Setpoints(**arrays)
