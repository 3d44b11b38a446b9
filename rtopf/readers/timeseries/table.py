"""The shape of a file: where its tables are, which rows hold data, and what the columns are called."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise, zip_longest

import numpy as np

from rtopf.arrays import Ints, Mask
from rtopf.errors import InputError
from rtopf.readers.timeseries.cells import Cells, Grid, forms
from rtopf.readers.timeseries.numbers import is_missing, is_number
from rtopf.readers.timeseries.stamps import kind

_SAMPLE = 300
_UNITS = re.compile(r"[\[(]?([kMG]?(Wh?|VA[rR]?|var)|%|p\.?u\.?|m?s|-+|)[\])]?")


class NoTable(InputError):
    """Under this separator there is no column of times."""


@dataclass(frozen=True)
class Table:
    names: list[tuple[str, ...]]
    """By column, its cell in each row of the header."""
    columns: Cells
    """A row for each column."""
    lines: Ints
    grid: Grid
    stamps: int | None
    """The first column of dates or clock times."""

    @property
    def header(self) -> list[str]:
        return [" ".join(" ".join(parts).split()) for parts in self.names]

    def place(self, row: int) -> str:
        return f"{self.grid.unit} {self.lines[row] + 1}"

    def named(self, pattern: str) -> int | None:
        found = (k for k, parts in enumerate(self.names) for part in parts if re.search(pattern, part, re.IGNORECASE))
        return next(found, None)


def find_tables(grid: Grid, notes: list[str]) -> list[Table]:
    """Tables below one another have their times in the same column."""
    grid = _upright(grid)
    cells, used = grid.cells, np.flatnonzero((grid.cells != "").any(axis=1))
    sample = cells[used[:_SAMPLE]]
    counts = np.array([sum(bool(kind(cell)) for cell in column) for column in sample.T])
    numbers = np.array([sum(map(is_number, column)) for column in sample.T])
    stamped = counts.max() >= max(2, sum(any(map(is_number, row)) for row in sample) / 2)
    counts = counts if stamped else numbers
    lead = int((counts > counts.max() / 2).argmax())
    is_data = each(cells[:, lead], (lambda cell: bool(kind(cell))) if stamped else is_number)
    data, alone = np.flatnonzero(is_data), not stamped and np.count_nonzero(numbers) == 1
    first = next((k for k in data if alone or any(map(is_number, np.delete(cells[k], lead)))), None)
    if first is None or (data >= first).sum() < 2:
        raise NoTable("no table with at least two rows of a time and a value was found. Check the file.")
    while first and is_data[first - 1] and _is_sample(grid, int(first) - 1, lead, stamped):
        first -= 1
    data = data[data >= first]
    if alone:  # an empty line is a missing value, and keeps the later ones in their places
        data = first + np.flatnonzero((is_data | each(cells[:, lead], is_missing))[first : data[-1] + 1])

    headers, starts = [_header_lines(grid, range(first))], [0]
    others = np.setdiff1d(used, data)
    for after, lines in _runs(others[others > max(headers[0], default=-1)], data):
        repeated = [grid.row(k) for k in headers[-1]]
        lines = [k for k in lines if not cells[k, 0].startswith(("#", "//")) and grid.row(k) not in repeated]
        top = _header_lines(grid, lines)
        if 0 < after < len(data) and top and _is_header(grid.row(top[-1])):
            headers.append(top)
            starts.append(after)
            continue
        for k in lines:
            row = grid.row(k)
            if 0 < after < len(data) or (row[0][:1].isdigit() and any(map(is_number, row[1:]))):
                raise InputError(
                    f"{grid.unit} {k + 1}: '{' '.join(row)[:40]}' has no readable time. Correct or remove it."
                )
    if (
        data[-1] == len(cells) - 1
        and grid.widths[data[-1]] < grid.widths[data[-2]]
        and is_number(grid.row(data[-1])[-1])
    ):
        notes.append(f"{grid.unit} {data[-1] + 1} is cut short, and is left out.")
        data = data[:-1]
    spans = pairwise([*starts, len(data)])
    return [
        _table(grid, top, data[start:end], lead if stamped else None)
        for top, (start, end) in zip(headers, spans, strict=True)
        if end > start
    ]


def _is_sample(grid: Grid, line: int, lead: int, stamped: bool) -> bool:
    """Whether a line with a time and no number, just above the data, is one of them and not a title or the header."""
    if all(map(is_missing, np.delete(grid.cells[line], lead))):
        return True
    if stamped:
        return not forms(grid.cells[line : line + 2, lead])[0].any()
    return any(_is_header(grid.row(k)) for k in range(line)[-50:])


def each(cells: Cells, test: Callable[[str], bool]) -> Mask:
    """For a test that digits alone do not change."""
    codes, first = forms(cells)
    return np.array([test(cell) for cell in cells[first]], dtype=bool)[codes]


def _runs(lines: Ints, data: Ints) -> list[tuple[int, list[int]]]:
    """The `lines`, grouped by how many rows of data come before them."""
    before, starts = np.unique(np.searchsorted(data, lines), return_index=True)
    return [(int(count), run.tolist()) for count, run in zip(before, np.split(lines, starts[1:]), strict=False)]


def _is_header(row: list[str]) -> bool:
    return sum(map(bool, row)) > 1 and not any(map(is_number, row)) and not row[0][:1].isdigit()


def _header_lines(grid: Grid, above: range | list[int]) -> list[int]:
    """The nearest line with names, and the one above it if the names need both."""
    start = int(grid.cells.shape[1] > 1)
    lines = [k for k in above[-50:] if any(not is_missing(cell) and not kind(cell) for cell in grid.row(k)[start:])]
    if len(lines) < 2 or lines[-2] != lines[-1] - 1 or grid.widths[lines[-2]] != grid.widths[lines[-1]]:
        return lines[-1:]
    upper, lower = (grid.row(k) for k in lines[-2:])
    names = list(filter(None, lower))
    only_units = all(_UNITS.fullmatch(cell) for cell in lower[1:])
    incomplete = len(set(names)) < len(names) or bool(upper[0]) != bool(lower[0])
    return lines[-2:] if only_units or (incomplete and sum(map(bool, upper[1:])) > 1) else lines[-1:]


def _table(grid: Grid, top: list[int], data: Ints, stamps: int | None) -> Table:
    columns = grid.cells[data, : grid.widths[data].max()].T
    rows, filled = [[cell.lstrip("# ") for cell in grid.row(k)] for k in top], (columns != "").any(axis=1)
    if grid.separator == "\t" and len(rows) == 1 and _is_padded(rows[0], filled):
        rows, columns = [list(filter(None, rows[0]))], columns[filled]
        stamps = stamps and int(filled[:stamps].sum())
    if grid.separator == " " and stamps is not None and rows and len(columns) == len(rows[-1]) + 1:
        for row in rows if all(kind(cell) == "clock" for cell in columns[stamps + 1, :_SAMPLE]) else ():
            row.insert(stamps + 1, "")  # blanks separate the columns, and also the date from the time
    for column in columns[len(rows[-1]) :] if rows else ():
        if (extra := each(column, is_number)).any():
            raise InputError(
                f"{grid.unit} {data[extra.argmax()] + 1} has more values than the header has names. "
                "Put numbers that hold the separator in quotes, or complete the header."
            )
    if len(rows) > 1 and len(set(rows[1])) < len(rows[1]) and not all(map(_UNITS.fullmatch, rows[1][1:])):
        for k in range(2, len(rows[0])):  # a merged cell names the columns to its right as well
            rows[0][k] = rows[0][k] or rows[0][k - 1] * bool(rows[1][k])
    names = [parts[1:] for parts in zip_longest(columns, *rows, fillvalue="")][: len(columns)]
    return Table(names, columns, data, grid, stamps)


def _is_padded(header: list[str], filled: Mask) -> bool:
    """Whether runs of tabs only line the columns up on a screen, so that names and values pair off in order."""
    named, used = np.flatnonzero(list(map(bool, header))), np.flatnonzero(filled)
    if len(named) != len(used) or len(used) < 2 or (named == used).all():
        return False
    return bool((np.diff(used) > 1).mean() > 0.5 or ((np.diff(used) == 1).all() and (np.diff(named) > 1).any()))


def _upright(grid: Grid) -> Grid:
    """With time running down, if it ran along a row."""
    counts = [sum(bool(kind(cell)) for cell in grid.row(k)) for k in range(min(len(grid.cells), 50))]
    if max(counts, default=0) <= 2:
        return grid
    across = int(np.argmax(counts))
    below = grid.cells[across + 1 :]
    below = below[(below != "").any(axis=1)]
    if not len(below) or sum(bool(kind(cell)) for cell in below[-1]) > 1:
        return grid
    if not all(kind(cell) in ("date", "moment") for cell in below[:, 0]):
        return Grid.of([np.vstack((grid.cells[across], below)).T.tolist()], grid.separator, "entry")
    times = [(k, time) for k, time in enumerate(grid.cells[across]) if kind(time) == "clock"]
    dates = [re.sub(r"[ T]00:00\S*$", "", cell) for cell in below[:, 0]]
    rows = [[f"{date} {time}", day[k]] for date, day in zip(dates, below, strict=True) for k, time in times]
    return Grid.of([[["time", "value"], *rows]], grid.separator, "entry")
