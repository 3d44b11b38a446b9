"""The clock of a table: when each row applies."""

import contextlib
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Ints, Mask
from rtopf.errors import InputError
from rtopf.readers.timeseries.clock_changes import best_offsets
from rtopf.readers.timeseries.numbered_times import counted_seconds, hours_after_midnight, periods_after_midnight
from rtopf.readers.timeseries.numbers import decimal_mark, parse_numbers
from rtopf.readers.timeseries.stamps import DAY, Stamps, kind, parse_stamps
from rtopf.readers.timeseries.table import Table
from rtopf.readers.timeseries.time_columns import HOUR, TimeColumns
from rtopf.scenario.sections.profiles import SeriesFile

_LATEST_S = 8e9
"""Of 1970, either way: within what pandas and datetime can hold."""


@dataclass(frozen=True)
class Timeline:
    """By row. `instant` counts true seconds, from 1970 UTC if `absolute`. It is NaN at a time that the clock skips."""

    instant: Floats
    walls: list[Floats]
    """What the local clock showed, for each reading of an ambiguous date. Empty for plain seconds."""
    dated: bool = False
    absolute: bool = False
    yearless: bool = False


class Clock:
    def __init__(self, table: Table, times: TimeColumns, spec: SeriesFile, key: str, notes: list[str]):
        self._table, self._times, self._spec, self._key, self._notes = table, times, spec, key, notes

    def timeline(self, group: Ints, empty: Mask) -> Timeline:
        """`group` numbers the zones of a long-form table. `empty` rows have no value."""
        times = self._times
        if times.stamps is not None:
            return self._stamped(group, empty)
        if times.count is not None:
            name = self._table.header[times.count]
            seconds, start = counted_seconds(self._numbers(times.count), name, group, self._notes)
            return Timeline(self._checked(seconds), [seconds] * (start != "run"), start != "run", start == "utc")
        if times.period is not None:
            wall = _over_midnight(self._after_midnight() + DAY * times.days, group)
            if empty.any():
                return Timeline(self._checked(wall) - self._offsets_by_title(wall, group, empty), [wall])
        else:
            self._notes.append("it has no times, so its first row is read as 00:00.")
            wall = np.arange(len(group)) * float(self._spec.interval_s or 0)
        return Timeline(self._checked(wall), [wall])

    def _offsets_by_title(self, wall: Floats, group: Ints, empty: Mask) -> Floats:
        """Where a day's table has its date above it, an empty hour may be the one that the clocks skip."""
        table, never = self._table, np.zeros(len(wall), dtype=bool)
        for cell in (cell for cell in table.grid.cells[: table.lines[0]][-50:].ravel() if kind(cell) == "date"):
            with contextlib.suppress(InputError):
                for day in parse_stamps(np.array([cell], dtype=object), table.place, self._spec.date_order, self._key):
                    dated, copies = self._checked(day.wall + wall), int(group.max()) + 1
                    offset = best_offsets(
                        dated, 0 * wall, never, empty, copies, self._spec.timezone, self._key, self._notes
                    )
                    if np.isnan(offset).any():
                        return offset - offset[~np.isnan(offset)][0]
        return np.zeros(len(wall))

    def _stamped(self, group: Ints, empty: Mask) -> Timeline:
        table, times, key, zone = self._table, self._times, self._key, self._spec.timezone
        assert times.stamps is not None
        if self._spec.interval_s is not None:
            raise InputError(f"{key}interval_s is for a file with no times, and this one has them. Remove the key.")
        readings = parse_stamps(times.stamps, table.place, self._spec.date_order, key)
        if kind(times.stamps[0]) == "clock":
            wall = _over_midnight(readings[0].wall, group)
            return Timeline(wall, [wall])
        after = self._after_midnight()
        readings = self._settle_order(readings, after, times.stamps[0].split()[0])
        wall, offset = self._checked(readings[0].wall), readings[0].offset
        self._checked(wall + after)
        if yearless := times.yearless or readings[0].typical:
            why = "its dates have no year" if times.yearless else "its months come from several years"
            self._notes.append(f"{why}, so it is read in its own order, and any year in time.start fits.")
            if zone:
                raise InputError(f"{why}, so no clock change can be placed. Remove {key}timezone.")
        if offset is None and times.utc is not None:
            offset = self._lead_on_utc(wall)
        absolute = not yearless and (offset is not None or zone is not None)
        if offset is None and not yearless:
            rows = pd.DataFrame({"wall": wall, "after": after, "group": group})
            second = rows.duplicated(keep="first" if wall[0] <= wall[-1] else "last").to_numpy()
            offset = best_offsets(wall, after, second, empty, int(group.max()) + 1, zone, key, self._notes)
            if (skipped := np.isnan(offset) & ~empty).any():
                raise InputError(
                    f"{table.place(int(skipped.argmax()))}: clocks in {zone} skip that time. Check {key}timezone."
                )
        offset = np.zeros(len(wall)) if offset is None else offset
        walls = [reading.wall + after + _clock_shift(wall, after, offset) for reading in readings]
        return Timeline(wall + after - offset, walls, True, absolute, yearless)

    def _lead_on_utc(self, wall: Floats) -> Floats | None:
        assert self._times.utc is not None
        for reading in parse_stamps(self._times.utc, self._table.place, self._spec.date_order, self._key):
            lead = wall - reading.wall
            if np.abs(lead).max() <= 14 * 3600 and np.ptp(lead) <= 3600 and not (lead % 900).any():
                return lead
        return None

    def _checked(self, seconds: Floats) -> Floats:
        if (bad := ~(np.abs(seconds) < _LATEST_S)).any():
            row = int(bad.argmax())
            raise InputError(
                f"{self._table.place(row)}: the time '{self._times.written(row)}' is out of range. Correct it."
            )
        return seconds

    def _numbers(self, column: int) -> Floats:
        table, cells = self._table, self._table.columns[column]
        mark = self._spec.decimal or decimal_mark(cells, table.columns, table.grid.separator, self._key, self._notes)
        return parse_numbers(cells, mark, table.place)

    def _after_midnight(self) -> Floats:
        """The start of each numbered period."""
        times = self._times
        if times.period is None:
            return np.zeros(len(self._table.lines))
        number, name = self._checked(self._numbers(times.period)), self._table.header[times.period]
        minute, second = (None if k is None else self._checked(self._numbers(k)) for k in times.within_hour)
        hourly = re.search(f"{HOUR}|^hr|^hour|stunde", name, re.IGNORECASE)
        if minute is None and times.stamps is not None and not (hourly and number.max() <= 25):
            return periods_after_midnight(number, name)
        seconds = hours_after_midnight(number, minute, name, self._spec.hours, self._key, self._notes)
        return seconds if second is None else seconds + second

    def _settle_order(self, readings: list[Stamps], after: Floats, example: str) -> list[Stamps]:
        first = readings[0].wall
        if all(np.ptp(reading.wall - first) == 0 for reading in readings):
            if any(reading.wall[0] != first[0] for reading in readings):
                self._notes.append(
                    f"'{example}' may be day first or month first, which moves no time within it; "
                    f"{self._key}date_order settles it."
                )
            return readings
        steps = [np.diff(np.unique(reading.wall + after)) for reading in readings]
        joined = [
            r
            for r, step in zip(readings, steps, strict=True)
            if len(step) and step.max() <= min(4 * np.median(step), DAY / 2)
        ]
        if len(joined) != 1:
            raise InputError(
                f"dates such as '{example}' are ambiguous: day first or month first. Set {self._key}date_order to dmy "
                "or mdy."
            )
        self._notes.append(f"its dates are read as {joined[0].order}, the only order in which the days join up.")
        return joined


def _over_midnight(clock: Floats, group: Ints) -> Floats:
    """Times of day, with a day added wherever they fall back by more than half a day."""
    wall = clock.copy()
    for rows in pd.Series(group).groupby(group).indices.values():
        steps = np.diff(clock[rows], prepend=clock[rows[0]])
        if len(rows) > 1 and np.median(steps[1:]) > 0:
            wall[rows] += DAY * np.cumsum(steps < -DAY / 2)
    return wall


def _clock_shift(midnight: Floats, after: Floats, offset: Floats) -> Floats | float:
    """How far the clock has jumped since midnight, for numbered periods; it jumps in the small hours."""
    if not after.any():
        return 0.0
    by_day = pd.Series(offset).groupby(midnight).first()
    jump = (by_day.shift(-1) - by_day).where(np.diff(by_day.index, append=np.inf) == DAY, 0)
    return jump.loc[midnight].to_numpy() * (after >= 7200)
