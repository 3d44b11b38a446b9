"""A text or Excel file as a grid of text cells."""

import csv
import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path

import numpy as np
import pandas as pd

from rtopf.arrays import Ints
from rtopf.errors import InputError, cause, listing, suggest
from rtopf.files import read_bytes, read_text
from rtopf.readers.timeseries.formats import as_table
from rtopf.scenario.sections.profiles import SeriesFile

Cells = np.ndarray
"""Of `str`."""
MAX_CELLS = 30_000_000
_EXCEL_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_BLOCK = 1 << 20
"""Characters split at a time, which bounds the memory that the rows take on their way into the grid."""
_LONGEST_CELL = 300
"""In characters. A quote that is not closed within so many is a stray one."""
_SAME_DIGIT = str.maketrans("123456789", "0" * 9)


@dataclass(frozen=True)
class Grid:
    cells: Cells
    """A row for each line of the file, filled up with empty cells."""
    widths: Ints
    separator: str
    unit: str = "line"

    @classmethod
    def of(cls, blocks: Iterable[list[list[str]]], separator: str, unit: str = "line") -> "Grid":
        parts, widths, width = [], list[int](), 1
        for rows in blocks:
            widths += map(len, rows)
            width = max(width, max(map(len, rows), default=0))
            if width * len(widths) > MAX_CELLS:
                raise InputError(f"it has more than {MAX_CELLS:,} cells. Keep only the part you need.")
            parts.append(np.full((len(rows), width), "", dtype=object))
            for k, column in enumerate(zip_longest(*rows, fillvalue="")):
                parts[-1][:, k] = list(map(str.strip, column))
        filled = [np.pad(part, ((0, 0), (0, width - part.shape[1])), constant_values="") for part in parts]
        return cls(np.concatenate(filled), np.array(widths, dtype=int), separator, unit)

    def row(self, line: int) -> list[str]:
        return self.cells[line, : self.widths[line]].tolist()


def forms(cells: Cells) -> tuple[Ints, Ints]:
    """Cells that differ only in their digits have one form. Returns each cell's, and the first cell of each."""
    numbers, step = dict[str, int](), _BLOCK // 16
    codes = np.zeros(len(cells), dtype=int)
    for k in range(0, len(cells), step):
        own, texts = pd.factorize(
            np.array("\n".join(cells[k : k + step]).translate(_SAME_DIGIT).split("\n"), dtype=object)
        )
        codes[k : k + step] = np.array([numbers.setdefault(text, len(numbers)) for text in texts])[own]
    return codes, np.unique(codes, return_index=True)[1]


def readings(path: Path, spec: SeriesFile, key: str, notes: list[str]) -> Iterator[Grid]:
    """The file's cells under each plausible separator, the likeliest first."""
    if read_bytes(path).startswith(_EXCEL_MARKS):
        yield Grid.of([_excel(read_bytes(path), spec.sheet, key)], "")
        return
    text = as_table(read_text(path), spec.interval_s, key, notes)
    sample = [line for line in text[:_BLOCK].split("\n")[:2000] if re.search(r"\d", line)]
    for separator in "\t;|" + "," * (spec.decimal != "," or spec.interval_s is None):
        if sum(len(line) for line in sample if separator in line) > sum(map(len, sample)) / 2:
            blocks = _blocks(_unbroken(text, separator))
            yield Grid.of(([_split(line, separator) for line in lines] for lines in blocks), separator)
    yield Grid.of(([line.split() for line in lines] for lines in _blocks(text)), " ")


def _unbroken(text: str, separator: str) -> str:
    """With each record on one line. The line breaks in its quoted cells go behind it, so lines keep their numbers."""
    if '"' not in text:
        return text
    edge = re.escape(separator)
    cell = rf'(?: *"(?:[^"]|""){{0,{_LONGEST_CELL}}}+" *|[^{edge}\n]*)'

    def joined(record: re.Match[str]) -> str:
        return record[0].replace("\n", " ") + "\n" * record[0].count("\n")

    return re.sub(rf'^(?=[^\n"]*"){cell}(?:{edge}{cell})*$', joined, text, flags=re.MULTILINE)


def _blocks(text: str) -> Iterator[list[str]]:
    start = 0
    while (end := text.find("\n", start + _BLOCK)) >= 0:
        yield text[start:end].split("\n")
        start = end + 1
    yield text[start:].split("\n")


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _excel(data: bytes, sheet: str | None, key: str) -> list[list[str]]:
    try:
        with warnings.catch_warnings(action="ignore"):
            sheets = pd.read_excel(io.BytesIO(data), sheet_name=None, header=None, dtype=object, na_filter=False)
    except Exception as error:  # each Excel engine has its own exceptions
        raise InputError(f"cannot be read as Excel ({cause(error)}). Unpack it, or save it as CSV.") from None
    if sheet is None:
        filled = [name for name, table in sheets.items() if min(table.shape) > 1] or list(sheets)[:1]
        if len(filled) > 1:
            raise InputError(f"several sheets hold data ({listing(filled)}). Name one with {key}sheet.")
        sheet = filled[0]
    if sheet not in sheets:
        raise InputError(f"{key}sheet: there is no sheet '{sheet}'. {suggest(sheet, sheets)}")
    return [[_text(cell) for cell in row] for row in sheets[sheet].to_numpy()]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        # With an exponent, the point cannot be taken for a thousands mark.
        return str(int(cell)) if cell.is_integer() else f"{cell:.17e}"
    if isinstance(cell, dt.datetime) and cell.year <= 1900:  # Excel's form of 24:00
        cell = cell - dt.datetime(1899, 12, 31)
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, dt.datetime):
        return (cell + dt.timedelta(microseconds=500)).isoformat(" ", "milliseconds")
    return str(cell).replace("\n", " ")
