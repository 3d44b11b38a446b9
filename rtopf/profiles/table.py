"""Finding the table in a file: its header, its rows, and the columns that tell the time."""

import re
from dataclasses import dataclass
from itertools import zip_longest

from rtopf.errors import InputError
from rtopf.profiles.cells import Rows
from rtopf.profiles.numbers import is_missing, is_number
from rtopf.profiles.stamps import kind

SECONDS_PER = {"ms": 0.001, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60, "h": 3600, "hr": 3600, "hour": 3600}
_TIME_HEADER = re.compile(r"(?:^|[^a-z])(t|time|timestamp|zeit|elapsed|epoch|unix|sec|second|minute|hour)s?(?![a-z])")
_SAMPLE = 300


class NoTable(InputError):
    """Under this separator there is no column of times."""


@dataclass(frozen=True)
class Table:
    header: list[str]
    columns: list[list[str]]
    places: list[str]
    """Where each row is in the file."""
    time: int
    """The first column that tells the time."""
    stamped: bool
    """Whether it holds dates or clock times, and not plain numbers."""

    def named(self, pattern: str) -> int | None:
        return next((k for k, name in enumerate(self.header) if re.search(pattern, name, re.IGNORECASE)), None)


def find_table(rows: Rows, notes: list[str]) -> Table:
    unit = "line"
    across = max(range(min(len(rows), 50)), key=lambda k: sum(bool(kind(cell)) for cell in rows[k]), default=0)
    count = sum(bool(kind(cell)) for cell in rows[across]) if rows else 0
    below = [row for row in rows[across + 1 :] if any(row)]
    if count > 2 and below and sum(bool(kind(cell)) for cell in below[-1]) <= 1:
        if all(kind(row[0]) in ("date", "moment") for row in below):
            rows = _days_by_times(rows[across], below)
        else:
            rows = [list(row) for row in zip_longest(rows[across], *below, fillvalue="")]
        unit = "entry"
    rows = _join_calendar_columns(rows)

    sample = [row for row in rows if any(row)][:_SAMPLE]
    counts = [sum(bool(kind(cell)) for cell in column) for column in zip_longest(*sample, fillvalue="")]
    stamped = max(counts, default=0) >= max(2, sum(any(map(is_number, row)) for row in sample) / 2)
    time = next(k for k, count in enumerate(counts) if count > max(counts) / 2) if stamped else 0

    def is_data(row: list[str]) -> bool:
        return len(row) > time and bool(kind(row[time]) if stamped else is_number(row[0]))

    data = [k for k, row in enumerate(rows) if is_data(row)]
    first = next((k for k in data if any(is_number(cell) for cell in rows[k][:time] + rows[k][time + 1 :])), None)
    if first is None or len(data := [k for k in data if k >= first]) < 2:
        raise NoTable("no table with at least two rows of a time and a value was found. Check the file.")
    top = _header_line(rows, first)
    header = [] if top is None else [cell.lstrip("# ") for cell in rows[top]]
    for k in range(0 if top is None else top + 1, len(rows)):
        row = rows[k]
        stray = any(row) and not is_data(row) and not row[0].startswith(("#", "//")) and row != rows[top or 0]
        if stray and (first < k < data[-1] or (row[0][:1].isdigit() and any(map(is_number, row[1:])))):
            raise InputError(f"{unit} {k + 1}: '{' '.join(row)[:40]}' has no readable time. Correct or remove it.")
    if len(rows[data[-1]]) < len(rows[data[-2]]) and is_number(rows[data[-1]][-1]) and data[-1] == len(rows) - 1:
        notes.append(f"{unit} {data.pop() + 1} is cut short, and is left out.")
    columns = [list(column) for column in zip_longest(*(rows[k] for k in data), fillvalue="")]
    if header and len(columns) == len(header) + 1 and all(kind(cell) == "clock" for cell in columns[time + 1]):
        header.insert(time + 1, "")  # blanks separate the columns, and also the date from the time
    for column in columns[len(header) :] if header else []:
        if extra := [k for k, cell in zip(data, column, strict=True) if is_number(cell)]:
            raise InputError(
                f"{unit} {extra[0] + 1} has more values than the header has names. "
                "Put numbers that hold the separator in quotes, or complete the header."
            )
    header = (header + [""] * len(columns))[: len(columns)]
    if not stamped:
        time = next((k for k, name in enumerate(header) if _TIME_HEADER.search(name.lower())), 0)
        if any(header) and not _TIME_HEADER.search(header[time].lower()):
            raise NoTable("no column holds dates or times. If one holds seconds, name it time_s.")
    return Table(header, columns, [f"{unit} {k + 1}" for k in data], time, stamped)


def _header_line(rows: Rows, first: int) -> int | None:
    """The nearest line above the data that has names in several columns, and not just their units."""
    lines = [k for k in range(first) if sum(not is_missing(cell) and not kind(cell) for cell in rows[k][1:])]
    units = re.compile(r"[\[(]?([kMG]?(Wh?|VA[rR]?|var)|%|p\.?u\.?|m?s|-+|)[\])]?")
    named = [k for k in lines if not all(units.fullmatch(cell) for cell in rows[k][1:])]
    if len(lines) > 1 and named and named[-1] == lines[-1] - 1 and len(rows[named[-1]]) == len(rows[lines[-1]]):
        return named[-1]
    return lines[-1] if lines else None


def _days_by_times(times: list[str], days: Rows) -> Rows:
    """A table with a row a day and a column for each time of day, as one long column."""
    rows = [["time", "value"]]
    for day in days:
        date = re.sub(r"[ T]00:00\S*$", "", day[0])
        rows += [[f"{date} {time}", cell] for time, cell in zip(times, day, strict=False) if kind(time) == "clock"]
    return rows


def _join_calendar_columns(rows: Rows) -> Rows:
    """Columns named year, month and day, as one column of dates."""
    for top, row in enumerate(rows[:50]):
        names = [cell.lower() for cell in row]
        if {"year", "month", "day"} <= set(names):
            parts = [names.index(name) for name in ("year", "month", "day")]
            joined = [
                ["-".join(row[k] for k in parts), *(cell for k, cell in enumerate(row) if k not in parts)]
                if len(row) > max(parts) and any(row)
                else row
                for row in rows[top:]
            ]
            return rows[:top] + joined
    return rows
