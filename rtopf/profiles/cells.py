"""A text or Excel file as rows of text cells."""

import csv
import datetime as dt
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

from rtopf.errors import InputError, cause, listing, suggest
from rtopf.files import read_bytes, read_text

Rows = list[list[str]]
"""One for each line of the file, so that a row's position gives its line number."""

_EXCEL_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def readings(path: Path, sheet: str | None, key: str) -> Iterator[tuple[Rows, str]]:
    """The file's cells under each plausible separator, the likeliest first."""
    data = read_bytes(path)
    if data.startswith(_EXCEL_MARKS):
        yield _excel(data, sheet, key), ""
        return
    lines = read_text(path).split("\n")
    sample = [line for line in lines[:2000] if re.search(r"\d", line)]
    for separator in "\t;|,":
        if sum(len(line) for line in sample if separator in line) > sum(map(len, sample)) / 2:
            yield [_split(line, separator) for line in lines], separator
    yield [line.split() for line in lines], " "


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return [cell.strip() for cell in line.split(separator)]
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))]
    except csv.Error:
        return [line]


def _excel(data: bytes, sheet: str | None, key: str) -> Rows:
    import pandas as pd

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
    return str(cell).strip()
