"""A profile, and a group of elements that follows one."""

from typing import Literal, Self

from pydantic import Field, model_validator

from rtopf.scenario.clock import clock_seconds
from rtopf.scenario.sections.base import Positive, Section


class SeriesFile(Section):
    file: str | None = None
    """A CSV, TSV, Excel, EPW or GridLAB-D player file, or the output of `ping`."""
    column: str | None = None
    """Any unique part of the value column's header, in any case; `#3` is the third column."""
    select: list[str] | None = None
    """In a long-form table, the zones to add up. Default: all."""
    sheet: str | None = None
    """The Excel sheet, where several hold data."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Settles dates such as 01/02/2020."""
    decimal: Literal[".", ","] | None = None
    """Settles numbers such as 1.234."""
    timezone: str | None = None
    """The zone of times written without one, such as `Europe/Berlin`. Default: found from clock changes."""
    hours: Literal["beginning", "ending"] | None = None
    """Whether a numbered hour 6 begins at 06:00 or ends then. Default: from the header, or from an hour 0 or 24."""
    interval_s: Positive | None = None
    """The time between rows, for a file with no times. Its first row is at 00:00."""
    max_gap_s: Positive | None = None
    """The longest gap to interpolate across. Default: four sampling intervals."""


class Profile(SeriesFile):
    points: list[tuple[float | str, float]] | None = None
    """In place of a file: `[time, value]` pairs, with times as `07:20` or as seconds into the run."""
    interpolation: Literal["linear", "smooth", "previous"] = "linear"
    """`smooth` is a cubic that never overshoots; `previous` holds each value."""
    base: Positive | None = None
    """The value that means a factor of 1. Default: the peak within the run."""
    description: str | None = None
    """What the series is, for `rtopf check` and the report."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if (self.file is None) == (self.points is None) or self.points == []:
            raise ValueError("give either file or points")
        clocks = [isinstance(time, str) for time, _ in self.points or []]
        if any(clocks) and any(clock_seconds(str(time)) is None for time, _ in self.points or []):
            raise ValueError('write every time in points as "07:20", or every one as seconds')
        return self


class Group(Section):
    elements: list[int | str] = Field(min_length=1)
    """Ids in the pandapower table, or patterns for the names, such as `farm*`."""
    profile: Profile
    """The factor for these elements."""
