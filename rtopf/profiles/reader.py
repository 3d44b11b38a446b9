"""From a profile file to a `Series`."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from rtopf.errors import InputError, listing, suggest
from rtopf.profiles.cells import readings
from rtopf.profiles.numbers import decimal_mark, is_missing, is_number, parse_number
from rtopf.profiles.series import Series
from rtopf.profiles.stamps import kind
from rtopf.profiles.table import NoTable, Table, find_table
from rtopf.profiles.timeline import TimeColumns
from rtopf.scenario.schema import SeriesFile

_NOT_ADDENDS = re.compile(r"total|\bsum|system|gesamt|^rto$|^all$|forecast|actual", re.IGNORECASE)
_NOT_ZONES = re.compile(r"variable|type|quantity|metric|measure|parameter|series|unit|scenario", re.IGNORECASE)


def read_series(spec: SeriesFile, key: str) -> Series:
    """`key` goes before a setting's name in messages, as "loads.profile." or "--" does."""
    path, failure = Path(str(spec.file)), None
    try:
        for rows, separator in readings(path, spec.sheet, key):
            notes: list[str] = []
            try:
                return _series(find_table(rows, notes), spec, separator, key, notes)
            except NoTable as error:
                failure = failure or error
        raise InputError(str(failure))
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _series(table: Table, spec: SeriesFile, separator: str, key: str, notes: list[str]) -> Series:
    times = TimeColumns(table, spec, separator, key)
    rest = [k for k in range(len(table.columns)) if k not in times.used]
    numeric = [k for k in rest if _mostly_numbers(table.columns[k])]
    label = _label_column(table, times, sorted(rest, key=lambda k: k in numeric), numeric)
    zones = [""] * len(table.places) if label is None else table.columns[label]
    if label is not None:  # a zone's number is no value
        varying = [k for k in numeric if len(set(zip(zones, table.columns[k], strict=True))) > len(set(zones))]
        numeric = varying or [k for k in numeric if k != label]
    column = _value_column(table, numeric, spec.column, key)
    cells = table.columns[column]
    others = (cell for k in numeric for cell in table.columns[k])
    mark = spec.decimal or decimal_mark(cells, others, separator, key, notes)
    values = [parse_number(cell, mark, place) for cell, place in zip(cells, table.places, strict=True)]
    line = times.timeline(pd.factorize(np.array(zones))[0], notes)

    rows = pd.DataFrame({"instant": line.instant.round(6), "zone": zones, "value": values})
    chosen = _zones(None if label is None else table.header[label], list(dict.fromkeys(zones)), spec, key, notes)
    rows = rows[rows.zone.isin(chosen)]
    if (copies := rows.duplicated()).any():
        notes.append(f"{copies.sum()} repeated rows are read once.")
    rows = rows[~copies].dropna()
    if (clash := rows.duplicated(["instant", "zone"])).any():
        raise InputError(
            f"{table.places[clash.idxmax()]}: the time '{times.cells[clash.idxmax()]}' appears again with another "
            f"value. Remove one, or set {key}timezone if the clocks went back."
        )
    instants, first = np.unique(line.instant.round(6), return_index=True)
    by_zone = rows.pivot(index="instant", columns="zone", values="value").reindex(index=instants, columns=chosen)
    total = by_zone.to_numpy(float).sum(axis=1)
    known = np.flatnonzero(~np.isnan(total))
    if len(known) < 2:
        raise InputError(f"'{table.header[column]}' has fewer than two values. Check {key}column.")
    span = slice(known[0], known[-1] + 1)
    return Series(
        source=str(spec.file),
        name=table.header[column],
        instant=instants[span],
        values=total[span],
        walls=[wall[first][span] for wall in line.walls],
        dated=line.dated,
        absolute=line.absolute,
        evenly_spaced=not any(kind(cell) == "relative" for cell in times.cells),
        notes=[f"{spec.file}: {note}" for note in notes],
    )


def _mostly_numbers(cells: list[str]) -> bool:
    filled = [cell for cell in cells[:: 1 + len(cells) // 500] if not is_missing(cell)]
    filled = filled or [cell for cell in cells if not is_missing(cell)]
    return sum(map(is_number, filled)) > len(filled) / 2


def _label_column(table: Table, times: TimeColumns, candidates: list[int], numeric: list[int]) -> int | None:
    """In a long-form table, the column that tells apart the rows of one time."""
    keys = times.keys()
    distinct = len(set(keys))
    if distinct > 0.7 * len(keys):
        return None
    for k in candidates:
        column = table.columns[k]
        whole = k not in numeric or (len(numeric) > 1 and all(cell.isdigit() for cell in column))
        few = 1 < len(set(column)) <= 2 * len(keys) / distinct
        if whole and few and len(set(zip(keys, column, strict=True))) > 0.85 * len(keys):
            return k
    return None


def _zones(header: str | None, known: list[str], spec: SeriesFile, key: str, notes: list[str]) -> list[str]:
    if header is None:
        if spec.select:
            raise InputError(f"{key}select is for long-form tables, and this has one row for each time.")
        return known
    for zone in spec.select or ():
        if zone not in known:
            raise InputError(f"{key}select: '{zone}' is not in the column '{header}'. {suggest(zone, known)}")
    if not spec.select and (_NOT_ZONES.search(header) or any(map(_NOT_ADDENDS.search, known))):
        raise InputError(f"the rows for {listing(known)} may not be parts of one sum. Choose with {key}select.")
    chosen = list(dict.fromkeys(spec.select or known))
    notes.append(f"long form: the value is the sum over {listing(chosen)}.")
    return chosen


def _value_column(table: Table, numeric: list[int], wanted: str | None, key: str) -> int:
    names = {k: " ".join(table.header[k].split()) or f"#{k + 1}" for k in numeric}
    if not names:
        raise NoTable("no column holds numbers. Check the file.")
    found = list(names)
    if wanted is not None:
        part = " ".join(wanted.split()).casefold()
        found = [k for k in names if part in (names[k].casefold(), f"#{k + 1}")]
        found = found or [k for k in names if part in names[k].casefold()]
    if len(found) == 1:
        return found[0]
    choices = listing((f"#{k + 1} '{names[k][:70]}'" for k in found or names), 12)
    if wanted is None:
        raise InputError(f"it has several value columns: {choices}. Name one with {key}column.")
    problem = "fits several columns" if found else "is in no value column's header. There are"
    raise InputError(f"{key}column: '{wanted}' {problem}: {choices}. Give a part that only one has.")
