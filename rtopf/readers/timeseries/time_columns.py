"""Which columns of a table tell the time, and what they say together."""

import re

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Ints
from rtopf.errors import InputError
from rtopf.readers.timeseries.cells import Cells
from rtopf.readers.timeseries.numbers import is_number
from rtopf.readers.timeseries.stamps import STAND_IN_YEARS, ZONE_HOURS, kind
from rtopf.readers.timeseries.table import NoTable, Table

HOUR = r"^(he|hb|hr|hour|stunde|heure)([ _-]*(end|beg|start|of.day)[a-z]*)?( ?\(.*\))?$"
_PERIOD = r"period|^sp$|^he$|^hb$|^hr|hour|interval|stunde"
_MINUTE, _SECOND = "^min(ute)?$", "^sec(ond)?$"
_CALENDAR = ("^(year|yr|yyyy|jahr)$", "^(month|mon|mo|monat)$", "^(day|dy|tag)$")
_COUNT = r"(?:^|[^a-z])(t|time|timestamp|zeit|elapsed|epoch|unix|sec|second|minute|hour)s?(?![a-z])"
_UTC = re.compile("utc|gmt", re.IGNORECASE)
_SAMPLE = 200


class TimeColumns:
    """One of three things gives the time: `stamps`, perhaps with a `period` of the day; a `period`; or a `count`."""

    def __init__(self, table: Table, spaced: bool, key: str):
        """`spaced`: the scenario gives the interval between rows."""
        self._table, self.used = table, set[int]()
        self.stamps: Cells | None = None
        self.utc: Cells | None = None
        """The same moments in UTC, where the table has both."""
        self.period: int | None = None
        self.count: int | None = None
        self.yearless = False
        self.days: Floats | float = 0
        """Numbered days, in a table with no dates."""
        self.within_hour: tuple[int | None, int | None] = (None, None)
        kinds = {k: {kind(cell) for cell in column[:_SAMPLE]} for k, column in enumerate(table.columns)}
        stamped = {k: found for k, found in kinds.items() if found <= {"moment", "date", "clock"}}
        clock, date = (next((k for k in stamped if kinds[k] == {name}), None) for name in ("clock", "date"))
        if table.stamps is not None:
            self.used = {table.stamps, *stamped}
            self.stamps = table.columns[table.stamps]
            self._prefer_local_time([k for k in stamped if kinds[k] == {"moment"}])
        days = self.stamps
        if table.stamps is None or clock == table.stamps:
            days = table.columns[date] if date is not None and clock is not None else self._calendar()
        if days is not None and (days := _dates_alone(days)) is not None:
            self._add_time_of_day(days, clock)
        elif self.stamps is None:
            self._find_numbers(spaced, key)
        if self.period is not None:
            self.within_hour = (self._take(_MINUTE), self._take(_SECOND))
        if self.stamps is not None:
            self._add_zone()
        self.used |= {k for k in kinds if k == table.named(r"^settlement.?period$|^dst.?flag$")}

    def keys(self) -> Ints:
        """By row, a number for all that is written about its time."""
        keys = np.zeros(len(self._table.lines), dtype=int) if self.used else np.arange(len(self._table.lines))
        for k in self.used:
            keys = pd.factorize(keys * len(keys) + pd.factorize(self._table.columns[k])[0])[0]
        return keys

    def written(self, row: int) -> str:
        return " ".join(self._table.columns[k][row] for k in sorted(self.used))[:60]

    def _take(self, pattern: str, whole: bool = True) -> int | None:
        """The first column with such a name, if it holds numbers."""
        k = self._table.named(pattern)
        if (
            k is None
            or k in self.used
            or not all(map(str.isdecimal if whole else is_number, self._table.columns[k][:_SAMPLE]))
        ):
            return None
        self.used.add(k)
        return k

    def _prefer_local_time(self, moments: list[int]) -> None:
        header = self._table.header
        ends = {k: bool(re.search("end|bis", header[k], re.IGNORECASE)) for k in moments}
        alike = [k for k in moments if ends[k] == ends[moments[0]]]
        utc, local = ([k for k in alike if bool(_UTC.search(header[k])) == wanted] for wanted in (True, False))
        if utc and local and self._table.stamps in alike:
            self.stamps, self.utc = self._table.columns[local[0]], self._table.columns[utc[0]]

    def _calendar(self) -> Cells | None:
        """Dates from columns for the month, the day and perhaps the year."""
        table = self._table
        if table.named(_CALENDAR[1]) is None or table.named(_CALENDAR[2]) is None:
            return None
        year, month, day = (None if (k := self._take(pattern)) is None else table.columns[k] for pattern in _CALENDAR)
        if month is None or day is None:
            raise InputError("its months and days are not all numbers. Write them so, or as one column of dates.")
        if year is None:
            number, of_month = (pd.to_numeric(part, errors="coerce") for part in (month, day))
            turns = np.cumsum(np.diff(number, prepend=number[0]) == -11)
            leap = (number == 2) & (of_month == 29)
            first = STAND_IN_YEARS[1] - turns[leap][0] if leap.any() else STAND_IN_YEARS[0]
            year, self.yearless = (first + turns).astype(str).astype(object), True
        return year + "-" + month + "-" + day

    def _add_time_of_day(self, days: Cells, clock: int | None) -> None:
        if clock is not None:
            self.stamps = days + " " + self._table.columns[clock]
            return
        self.period = self._take(HOUR, whole=False)
        self.period = self._take(_PERIOD) if self.period is None else self.period
        self.stamps = days

    def _find_numbers(self, spaced: bool, key: str) -> None:
        table = self._table
        self.period = self._take(HOUR, whole=False)
        if self.period is not None:
            if (day := self._take(_CALENDAR[2])) is not None:
                self.days = (number := pd.to_numeric(table.columns[day], errors="coerce")) - np.nanmin(number)
            return
        self.count = table.named(_COUNT)
        filled = np.flatnonzero((table.columns != "").any(axis=1))
        if self.count is None and not spaced and len(filled) > 1 and not any(table.header):
            self.count = int(filled[0])
        if self.count is not None:
            self.used.add(self.count)
        elif not spaced:
            raise NoTable(
                "no column holds dates or times. If one holds seconds, name it time_s. If the rows are evenly "
                f"spaced, set {key}interval_s."
            )

    def _add_zone(self) -> None:
        table = self._table
        for k, column in enumerate(table.columns):
            if column[0] not in ZONE_HOURS or not (zones := set(column)) <= ZONE_HOURS.keys():
                continue
            said = not table.header[k] or re.search("time.?zone|^tz|tz$|zeitzone", table.header[k], re.IGNORECASE)
            likely = len(zones) > 1 and np.ptp([ZONE_HOURS[zone] for zone in zones]) == 1 and _in_spells(column)
            if (said or likely) and self.stamps is not None and kind(f"{self.stamps[0]} {column[0]}") == "moment":
                self.used.add(k)
                relative = np.array([cell[:1] == "+" for cell in self.stamps])
                self.stamps = np.where(relative, self.stamps, self.stamps + " " + column)


def _in_spells(cells: Cells) -> bool:
    """Whether they change as seldom as clocks do, and not from row to row, as the stations of a long table do."""
    return int(np.count_nonzero(cells[1:] != cells[:-1])) <= 2 + len(cells) // 100


def _dates_alone(cells: Cells) -> Cells | None:
    """The dates, if no cell has a time of day other than a spreadsheet's midnight."""
    days = []
    if all(kind(_without_midnight(cell)) == "date" for cell in cells[:_SAMPLE]):
        codes, distinct = pd.factorize(cells)
        days = [_without_midnight(cell) for cell in distinct]
    return np.array(days, dtype=object)[codes] if days and {kind(day) for day in days} <= {"date", ""} else None


def _without_midnight(cell: str) -> str:
    return re.sub(r"[ T]00:00(:00(\.0+)?)?$", "", cell)
