"""`time`."""

from typing import Self

from pydantic import field_validator, model_validator

from rtopf.scenario.clock import parse_start
from rtopf.scenario.sections.base import Period, Section

MAX_STEPS = 5_000_000


def is_multiple(length: float, step: float) -> bool:
    return round(length / step) >= 1 and abs(length / step - round(length / step)) < 1e-6


class Time(Section):
    start: str = "06:00"
    """Where the run starts in the profiles: `06:00`, or `2016-02-08 06:00`."""
    duration_s: Period = 21600
    """The length of the run: a whole number of steps."""
    step_s: Period = 6
    """The grid's step, in whole milliseconds. Loads are constant within it."""

    @field_validator("start")
    @classmethod
    def _start_is_a_time(cls, start: str) -> str:
        parse_start(start)
        return start

    @model_validator(mode="after")
    def _whole_steps(self) -> Self:
        if not is_multiple(self.step_s, 0.001):
            raise ValueError(f"step_s ({self.step_s:g}) must be a whole number of milliseconds")
        if not is_multiple(self.duration_s, self.step_s):
            raise ValueError(f"duration_s ({self.duration_s:g}) must be a multiple of step_s ({self.step_s:g})")
        if self.steps > MAX_STEPS:
            raise ValueError(
                f"{self.steps:,} steps are over the limit of {MAX_STEPS:,}; shorten duration_s or raise step_s"
            )
        return self

    @property
    def steps(self) -> int:
        return round(self.duration_s / self.step_s)
