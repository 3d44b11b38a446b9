"""The grid through time: begin a step, apply its commands in order of arrival, end it."""

import numpy as np

from rtopf.arrays import clip
from rtopf.plant.actuators import Actuators
from rtopf.plant.meter import Meter
from rtopf.plant.segments import Segment, Step
from rtopf.plant.steady_state import SteadyState
from rtopf.problem.state import Point
from rtopf.problem.units import Units
from rtopf.profiles.schedule import Overrides, Schedule
from rtopf.signals import Measurement, Setpoints

_LAG_PANELS = np.array([0, 0.5, 1.5, 3, 6, np.inf])
"""Where a lagging device's path is cut, in time constants. After the last, 0.25% of the way is left."""


class Plant:
    def __init__(
        self, units: Units, schedule: Schedule, steady: SteadyState, actuators: Actuators, meter: Meter, step_s: float
    ):
        self.units, self._schedule, self._steady = units, schedule, steady
        self._actuators, self._meter, self._step_s = actuators, meter, step_s
        self.start = steady.start
        self.point: Point | None = steady.start
        """The present state."""
        self.situation = schedule.at(0)
        self._command_time_s: float | None = None
        self._number, self._clock_s = 0, 0.0
        self._segments: list[Segment] = []

    def begin(self, step: int, overrides: Overrides | None = None) -> Measurement:
        """Set the step's loads and ranges, solve, and measure: the paper's x⁰(t)."""
        self._number, self.situation = step, self._schedule.at(step, overrides)
        self._clock_s, self._segments = step * self._step_s, []
        self._settle(self._clock_s)
        conditions, aimed = self.situation.conditions, self._actuators.at(self._clock_s)[0]
        u = self.point.u if self.point else clip(aimed, conditions.lower, conditions.upper)
        return self._meter.measure(step, round(self._clock_s, 6), self.situation, self.point, u, self._command_time_s)

    def apply(self, setpoints: Setpoints, arrival_s: float, measurement_time_s: float) -> None:
        self._pass_time(arrival_s)
        number = max(round(measurement_time_s / self._step_s), 0)
        u = self.units.powers(setpoints.p_mw, setpoints.q_mvar)
        self._actuators.command(u, setpoints.vm_pu, self._clock_s, number)
        self._command_time_s = measurement_time_s
        if not self._actuators.lag_s:
            self._settle(self._clock_s)

    def end(self) -> Step:
        self._pass_time((self._number + 1) * self._step_s)
        return Step(self._number, self.situation, self._segments, self._command_time_s)

    def _pass_time(self, until_s: float) -> None:
        """A lagging path becomes the ends and middles of its panels, each held for its weight in Simpson's rule."""
        length, lag_s = until_s - self._clock_s, self._actuators.lag_s
        if length < 1e-7:
            return
        if lag_s:
            edges = np.unique(np.minimum(lag_s * _LAG_PANELS, length))
            widths = np.diff(edges)
            self._segments.append(Segment(self.point, widths[0] / 6))
            for end, width, following in zip(edges[1:], widths, [*widths[1:], 0], strict=True):
                for offset_s, held_s in ((end - width / 2, 4 * width / 6), (end, (width + following) / 6)):
                    self._settle(self._clock_s + offset_s)
                    self._segments.append(Segment(self.point, held_s))
        else:
            self._segments.append(Segment(self.point, length))
        self._clock_s = until_s

    def _settle(self, time_s: float) -> None:
        self.point = self._steady.solve(*self._actuators.at(time_s), self.situation.conditions)
