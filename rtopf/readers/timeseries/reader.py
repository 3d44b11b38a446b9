"""From a profile file to a `Series`: first the table's shape, then its clock, then its values."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Ints
from rtopf.errors import InputError, listing, suggest
from rtopf.readers.timeseries.cells import MAX_CELLS, Cells, readings
from rtopf.readers.timeseries.numbers import decimal_mark, is_missing, is_number, parse_numbers, without_sentinels
from rtopf.readers.timeseries.series import Series
from rtopf.readers.timeseries.table import NoTable, Table, each, find_tables
from rtopf.readers.timeseries.time_columns import TimeColumns
from rtopf.readers.timeseries.timeline import Clock
from rtopf.scenario.sections.profiles import SeriesFile

_NOT_ADDENDS = re.compile(r"total|\bsum|system|gesamt|^rto$|^all$|forecast|actual", re.IGNORECASE)
_NOT_ZONES = re.compile(r"variable|type|quantity|metric|measure|parameter|series|unit|scenario", re.IGNORECASE)


def read_series(spec: SeriesFile, key: str, whole: bool = False) -> Series:
    """`key` goes before a setting's name in messages, as "loads.profile." or "--" does. `whole` keeps empty ends."""
    path, failure, on_file = Path(str(spec.file)), None, list[str]()
    try:
        for grid in readings(path, spec, key, on_file):
            notes = list(on_file)
            try:
                return _series(_chosen(find_tables(grid, notes), spec.column, key), spec, key, whole, notes)
            except NoTable as error:
                failure = failure or str(error)
        raise InputError(str(failure))
    except InputError as error:
        raise InputError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from None


def _chosen(tables: list[Table], wanted: str | None, key: str) -> Table:
    """Of several, the one that has the column."""
    if len(tables) == 1:
        return tables[0]
    for exact in (True, False):
        fitting = [table for table in tables if wanted and _fitting(table, range(len(table.names)), wanted, exact)]
        if fitting:
            break
    if len(fitting) != 1:
        places = listing(table.place(0) for table in fitting or tables)
        raise InputError(f"it has several tables, from {places}. Set {key}column to a name that only one has.")
    return fitting[0]


def _series(table: Table, spec: SeriesFile, key: str, whole: bool, notes: list[str]) -> Series:
    times = TimeColumns(table, spec.interval_s is not None, key)
    rest = [k for k in range(len(table.columns)) if k not in times.used]
    numeric = [k for k in rest if _mostly_numbers(table.columns[k])]
    label = _label_column(table, times.keys(), sorted(rest, key=lambda k: k in numeric), numeric)
    group, zones = np.zeros(len(table.lines), dtype=int), np.array([""])
    if label is not None:  # a zone's number is no value
        group, zones = pd.factorize(table.columns[label])
        varying = [k for k in numeric if _pairs(group, table.columns[k]) > len(zones)]
        numeric = varying or [k for k in numeric if k != label]
    column = _value_column(table, numeric, spec.column, key)
    cells, others = table.columns[column], (table.columns[k] for k in numeric)
    mark = spec.decimal or decimal_mark(cells, others, table.grid.separator, key, notes)
    worded = each(cells, lambda cell: not is_missing(cell) and not re.match(r"\W*\d", cell))
    values = parse_numbers(np.where(worded, "", cells), mark, table.place)
    line = Clock(table, times, spec, key, notes).timeline(group, np.isnan(values))
    if (worded := worded & ~np.isnan(line.instant)).any():  # words may stand only at a time that the clock skips
        parse_numbers(np.where(worded, cells, ""), mark, table.place)
    chosen = _zones(None if label is None else table.header[label], zones.tolist(), spec, key, notes)
    rows = np.flatnonzero(~np.isnan(line.instant))
    instants, first, at = np.unique(line.instant[rows].round(6), return_index=True, return_inverse=True)
    if len(instants) * len(chosen) > MAX_CELLS:
        raise InputError(f"its {len(chosen):,} zones have too few times in common. Choose with {key}select.")
    place = pd.Index(chosen).get_indexer(zones)[group[rows]]
    used = rows[place >= 0]
    by_zone, clash = _spread(
        without_sentinels(values[used], notes),
        (at * len(chosen) + place)[place >= 0],
        len(instants) * len(chosen),
        notes,
    )
    if clash is not None:
        raise InputError(
            f"{table.place(used[clash])}: the time '{times.written(used[clash])}' appears again with another "
            f"value. Remove one, or set {key}timezone if the clocks went back."
        )
    total = by_zone.reshape(len(instants), len(chosen)).sum(axis=1)
    known = np.flatnonzero(~np.isnan(total))
    if len(known) < 2:
        raise InputError(f"'{table.header[column]}' has fewer than two values. Check {key}column.")
    if known[0] and not whole:
        notes.append(
            f"its first {known[0]} time(s) have no value, so it starts at {table.place(rows[first[known[0]]])}."
        )
    span = slice(None) if whole else slice(known[0], known[-1] + 1)
    return Series(
        source=str(spec.file),
        name=table.header[column],
        instant=instants[span],
        values=total[span],
        walls=[wall[rows[first]][span] for wall in line.walls],
        dated=line.dated,
        absolute=line.absolute,
        yearless=line.yearless,
        evenly_spaced=times.stamps is None or not any(cell[0] == "+" for cell in times.stamps if cell),
        notes=[f"{spec.file}: {note}" for note in notes],
    )


def _spread(values: Floats, slots: Ints, size: int, notes: list[str]) -> tuple[Floats, int | None]:
    """Each value in its slot, and the first whose slot holds another."""
    spread, rows = np.full(size, np.nan), np.flatnonzero(~np.isnan(values))
    spread[slots[rows[::-1]]] = values[rows[::-1]]
    if copies := len(rows) - np.count_nonzero(~np.isnan(spread)):
        notes.append(f"{copies} repeated rows are read once.")
    clashing = rows[spread[slots[rows]] != values[rows]]
    return spread, int(clashing[0]) if len(clashing) else None


def _mostly_numbers(cells: Cells) -> bool:
    filled = [cell for cell in cells[:: 1 + len(cells) // 500] if not is_missing(cell)]
    filled = filled or [cell for cell in pd.unique(cells) if not is_missing(cell)]
    return sum(map(is_number, filled)) > len(filled) / 2


def _pairs(keys: Ints, cells: Cells) -> int:
    """How many different ones there are."""
    return len(pd.unique(keys * len(keys) + pd.factorize(cells)[0]))


def _label_column(table: Table, keys: Ints, candidates: list[int], numeric: list[int]) -> int | None:
    """In a long-form table, the column that tells apart the rows of one time."""
    distinct = keys.max() + 1
    if distinct > 0.7 * len(keys):
        return None
    for k in candidates:
        labels = pd.unique(table.columns[k])
        whole = k not in numeric or (len(numeric) > 1 and all(cell.isdigit() for cell in labels))
        if whole and 1 < len(labels) <= 2 * len(keys) / distinct and _pairs(keys, table.columns[k]) > 0.85 * len(keys):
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


def _fitting(table: Table, columns: range | list[int], wanted: str, exact: bool) -> list[int]:
    part, header = " ".join(wanted.split()).casefold(), [name.casefold() for name in table.header]
    if exact:
        return [k for k in columns if part in (header[k], f"#{k + 1}", *map(str.casefold, table.names[k]))]
    return [k for k in columns if part in header[k]]


def _value_column(table: Table, numeric: list[int], wanted: str | None, key: str) -> int:
    if not numeric:
        raise NoTable("no column holds numbers. Check the file.")
    found, header = numeric, table.header
    if wanted is not None:
        found = _fitting(table, numeric, wanted, exact=True) or _fitting(table, numeric, wanted, exact=False)
    if len(found) == 1:
        return found[0]
    choices = listing((f"#{k + 1} '{header[k][:70]}'" for k in found or numeric), 12)
    if wanted is None:
        raise InputError(f"it has several value columns: {choices}. Name one with {key}column.")
    problem = "fits several columns" if found else "is in no value column's header. There are"
    raise InputError(f"{key}column: '{wanted}' {problem}: {choices}. Give a part that only one has.")
