"""When each row of a table applies."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Ints
from rtopf.errors import InputError
from rtopf.profiles.clock_changes import infer_offsets, zone_offsets
from rtopf.profiles.numbers import decimal_mark, is_number, parse_number
from rtopf.profiles.stamps import DAY, ZONE_HOURS, Stamps, kind, parse_stamps
from rtopf.profiles.table import SECONDS_PER, Table
from rtopf.scenario.schema import SeriesFile

_PERIOD = r"period|^sp$|^he$|^hr|hour|interval|stunde"
_UNIX_TIMES = (9e8, 5e9)
_SERIAL_DAYS, _SERIAL_OF_1970 = (30_000, 60_000), 25_569


@dataclass(frozen=True)
class Timeline:
    """By row. `instant` counts true seconds, from 1970 UTC if `absolute`."""

    instant: Floats
    walls: list[Floats]
    """What the local clock showed, for each reading of an ambiguous date. Empty for plain seconds."""
    dated: bool
    absolute: bool


class TimeColumns:
    """The columns of a table that together give the time."""

    def __init__(self, table: Table, spec: SeriesFile, separator: str, key: str):
        self._table, self._spec, self._separator, self._key = table, spec, separator, key
        self.used = {table.time}
        self.cells = table.columns[table.time]
        self._period = None
        if not table.stamped:
            return
        kinds = {k: {kind(cell) for cell in column[:200]} for k, column in enumerate(table.columns)}
        self.used |= {k for k, found in kinds.items() if found <= {"moment", "date", "clock"}}
        days = [re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", cell) for cell in self.cells]
        clock, date = (next((k for k in kinds if kinds[k] == {name}), None) for name in ("clock", "date"))
        if clock == table.time and date is not None:
            days = table.columns[date]
        if all(kind(day) == "date" for day in set(days)):
            period = table.named(_PERIOD)
            if clock is not None:
                self.cells = [f"{day} {time}" for day, time in zip(days, table.columns[clock], strict=True)]
            elif period is not None and all(cell.isdigit() for cell in table.columns[period]):
                self.cells, self._period = days, period
                self.used |= {period, *filter(None, [table.named("^min(ute)?$")])}
        for k, column in enumerate(table.columns):
            if set(column) <= set(ZONE_HOURS) and kind(self.cells[0]) == "moment":
                self.used.add(k)
                self.cells = [f"{c} {z}" if kind(f"{c} {z}") else c for c, z in zip(self.cells, column, strict=True)]
        self.used |= {k for k in kinds if k == table.named(r"^settlement.?period$|^dst.?flag$")}

    def keys(self) -> list[tuple[str, ...]]:
        """By row, all that is written about its time."""
        return list(zip(*(self._table.columns[k] for k in sorted(self.used)), strict=True))

    def timeline(self, group: Ints, notes: list[str]) -> Timeline:
        """`group` numbers the zones of a long-form table."""
        table, key = self._table, self._key
        if not table.stamped:
            return self._plain(notes)
        readings = parse_stamps(self.cells, table.places, self._spec.date_order, key)
        if kind(self.cells[0]) == "clock":
            wall = _over_midnight(readings[0].wall, group)
            return Timeline(wall, [wall], dated=False, absolute=False)
        after = self._after_midnight()
        readings = self._settle_order(readings, after, notes)
        wall, offset = readings[0].wall, readings[0].offset
        absolute = offset is not None or self._spec.timezone is not None
        if offset is None:
            rows = pd.DataFrame({"wall": wall, "after": after, "group": group})
            second = rows.duplicated(keep="first" if wall[0] <= wall[-1] else "last").to_numpy()
            if self._spec.timezone is None:
                offset = infer_offsets(wall, after, second, int(group.max()) + 1, notes)
            elif np.isnan(offset := zone_offsets(wall, second, self._spec.timezone, key)).any():
                place = table.places[int(np.isnan(offset).argmax())]
                raise InputError(f"{place}: clocks in {self._spec.timezone} skip that time. Check {key}timezone.")
        walls = [reading.wall + after + _clock_shift(wall, after, offset) for reading in readings]
        return Timeline(wall + after - offset, walls, dated=True, absolute=absolute)

    def _plain(self, notes: list[str]) -> Timeline:
        table = self._table
        others = (cell for column in table.columns for cell in column if is_number(cell))
        mark = self._spec.decimal or decimal_mark(self.cells, others, self._separator, self._key, notes)
        words = [re.sub(r"(?<=..)s$", "", word) for word in re.findall("[a-z]+", table.header[table.time].lower())]
        unit = next((SECONDS_PER[word] for word in words if word in SECONDS_PER), 1)
        times = unit * np.array([parse_number(c, mark, p) for c, p in zip(self.cells, table.places, strict=True)])
        steps = np.diff(times)
        if np.isnan(times).any() or (not any(table.header) and (steps < 0).any() and (steps > 0).any()):
            raise InputError("the first column is no rising count of seconds. Add a column of times.")
        unitless = not any(word in SECONDS_PER for word in words)
        if unitless and _SERIAL_DAYS[0] < times.min() <= times.max() < _SERIAL_DAYS[1] and np.abs(steps).min() <= 1:
            notes.append("its times are read as a spreadsheet's day numbers; if they are seconds, name them time_s.")
            times = ((times - _SERIAL_OF_1970) * DAY).round()
            return Timeline(times, [times], dated=True, absolute=False)
        unix = _UNIX_TIMES[0] < times.min() <= times.max() < _UNIX_TIMES[1]
        if unix:
            notes.append("its times are read as Unix times, so time.start is in UTC.")
        return Timeline(times, [times] if unix else [], dated=unix, absolute=unix)

    def _after_midnight(self) -> Floats:
        """The start of each numbered period."""
        table = self._table
        if self._period is None:
            return np.zeros(len(self.cells))
        number, name = np.array(table.columns[self._period], dtype=float), table.header[self._period].lower()
        if (minute := table.named("^min(ute)?$")) is not None:
            return 3600 * number + 60 * np.array([parse_number(c, ".", "minute") for c in table.columns[minute]])
        number -= number.min() > 0
        if re.search("^he$|^hr|^hour|stunde", name) and number.max() < 25:
            return 3600 * number
        if "settlement" in name and number.max() < 50:
            return 1800 * number
        for length in (3600, 1800, 900, 600, 300):
            if (number.max() + 1) * length in (DAY - 3600, DAY, DAY + 3600):
                return length * number
        raise InputError(f"no day is whole, so the length of a '{name}' is unknown. Add a column of times.")

    def _settle_order(self, readings: list[Stamps], after: Floats, notes: list[str]) -> list[Stamps]:
        first = readings[0].wall
        if all(np.ptp(reading.wall - first) == 0 for reading in readings):
            if any(reading.wall[0] != first[0] for reading in readings):
                notes.append(
                    f"'{self.cells[0].split()[0]}' may be day first or month first, which moves no time "
                    f"within it; {self._key}date_order settles it."
                )
            return readings
        steps = [np.diff(np.unique(reading.wall + after)) for reading in readings]
        joined = [r for r, step in zip(readings, steps, strict=True) if step.max() <= min(4 * np.median(step), DAY / 2)]
        if len(joined) != 1:
            raise InputError(
                f"dates such as '{self.cells[0].split()[0]}' are ambiguous: day first or month first. "
                f"Set {self._key}date_order to dmy or mdy."
            )
        notes.append(f"its dates are read as {joined[0].order}, the only order in which the days join up.")
        return joined


def _over_midnight(clock: Floats, group: Ints) -> Floats:
    """Times of day, with a day added wherever they fall back by more than half a day."""
    wall = clock.copy()
    for rows in pd.Series(group).groupby(group).indices.values():
        steps = np.diff(clock[rows], prepend=clock[rows[0]])
        if np.median(steps[1:]) > 0:
            wall[rows] += DAY * np.cumsum(steps < -DAY / 2)
    return wall


def _clock_shift(midnight: Floats, after: Floats, offset: Floats) -> Floats | float:
    """How far the clock has jumped since midnight, for numbered periods; it jumps in the small hours."""
    if not after.any():
        return 0.0
    by_day = pd.Series(offset).groupby(midnight).first()
    jump = (by_day.shift(-1) - by_day).where(np.diff(by_day.index, append=np.inf) == DAY, 0)
    return jump.loc[midnight].to_numpy() * (after >= 7200)
