"""Dates and times as operators write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import lru_cache

import numpy as np
import pandas as pd

from rtopf.arrays import Floats
from rtopf.errors import InputError
from rtopf.readers.timeseries.cells import Cells, forms

DAY = 86400.0
EPOCH = date(1970, 1, 1)

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = f"(?:{'|'.join(_MONTHS)})[a-z]*"
# Only differences between a file's offsets matter, so an abbreviation that two regions share does no harm.
ZONE_HOURS = {
    "Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2,
    "EET": 2, "EEST": 3, "AST": -4, "ADT": -3, "EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6,
    "PST": -8, "PDT": -7, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9,
}  # fmt: skip
_DATE = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/]\d\d?[-/]\d\d(?:\d\d)?|\d\d?\.\d\d?\.\d\d(?:\d\d)?"
    rf"|\d\d?[-. ]*{_MONTH}[-. ]*\d\d(?:\d\d)?|{_MONTH}\.? \d\d?,? \d{{4}}|(?:19|20)\d\d[01]\d[0-3]\d"
)
_COMPACT = r"(?:(?(date)(?:[T:_ ]|(?<=\d{8}))|(?!))(?P<H>[0-2]\d)(?:(?P<M>[0-5]\d)(?P<S>[0-5]\d)?)?)"
_CLOCK = r"(?(date)(?:T|[,:_]|,? +))(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?(?:(?:{_CLOCK}|{_COMPACT})"
    rf" ?\(?(?P<zone>{'|'.join(ZONE_HOURS)}|(?<=\d)[ECMPA]?[DS])?\)?(?P<offset> ?[-+]\d\d(?::?\d\d)?)?(?: ?DST| ?\*)?)?"
    r"(?P<end>(?: +(?:-|to|bis) +|[-/]| ?– ?)\d[^:]*:.*)?",
    re.IGNORECASE | re.ASCII,
)
STAND_IN_YEARS = (2001, 2004)
"""For dates whose year is absent or means nothing: without February 29, and with it."""
_RELATIVE = re.compile(r"\+(\d+(?:\.\d+)?)([smhd])")


@dataclass(frozen=True)
class Stamps:
    wall: Floats
    """What the local clock shows, in seconds from 1970, or from midnight where there is no date."""
    offset: Floats | None
    """The clock's lead on UTC, where the file gives it."""
    order: str
    typical: bool
    """Its months come from different years, as in a typical year of weather. They have been moved into one."""


@lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """One of "moment", "date", "clock" and "relative", or "" for any other cell."""
    if _RELATIVE.fullmatch(cell):
        return "relative"
    match = _STAMP.fullmatch(cell) if len(cell) < 90 else None
    if match is None:
        return ""
    timed = match["h"] or match["H"]
    return ("moment" if timed else "date") if match["date"] else ("clock" if timed else "")


def parse_stamps(cells: Cells, place: Callable[[int], str], order: str | None, key: str) -> list[Stamps]:
    """One reading for each order of day, month and year that fits every date."""
    if kind(cells[0]) == "relative":
        raise InputError(f"{place(0)}: the first time is relative. Start with a date and time.")
    dates, clock, offset, relative = _fields(cells, place)
    codes, texts = pd.factorize(dates)
    # A relative time counts from the last that is not.
    anchor = np.maximum.accumulate(np.arange(len(cells)) * np.isnan(relative))
    passed = np.nancumsum(relative)
    offset = offset[anchor]
    if np.isnan(offset).any() and np.nanmax(offset, initial=-DAY) > np.nanmin(offset, initial=DAY):
        raise InputError(f"{place(int(np.isnan(offset).argmax()))}: this time has no zone, unlike others.")
    readings, refused = [], -1
    for candidate in [order] if order else _orders(dates[0]):
        days = np.array([_day(text, candidate) if text else 0 for text in texts])[codes][anchor]
        if np.isnan(days).any():
            refused = max(refused, int(np.isnan(days).argmax()))
            continue
        moved = _into_one_year(days)
        wall = clock[anchor] + DAY * (days if moved is None else moved) + passed - passed[anchor]
        readings.append(Stamps(wall, None if np.isnan(offset).any() else offset, candidate, moved is not None))
    if not readings:
        hint = f", or {key}date_order" if order else ""
        raise InputError(f"{place(refused)}: '{cells[refused]}' is not a date. Correct it{hint}.")
    return readings


def _fields(cells: Cells, place: Callable[[int], str]) -> tuple[Cells, Floats, Floats, Floats]:
    """By row: the date's text, the seconds since midnight, the offset, and the length of a relative time.

    Cells of one form have their fields in the same places, so one of each is matched, and the rest are cut alike.
    """
    dates, suffixes = np.full((2, len(cells)), "", dtype=object)
    clock, (offset, relative) = np.zeros(len(cells)), np.full((2, len(cells)), np.nan)
    dated = kind(cells[0]) != "clock"
    for rows in pd.Series(codes := forms(cells)[0]).groupby(codes).indices.values():
        if kind(example := cells[rows[0]]) == "relative":
            unit = {"s": 1, "m": 60, "h": 3600, "d": DAY}[example[-1]]
            relative[rows] = [float(cell[1:-1]) * unit for cell in cells[rows]]
            continue
        wrong, match = np.ones(len(rows), dtype=bool), _STAMP.fullmatch(example)
        if match and bool(match["date"]) == dated:
            letters = np.frombuffer("".join(cells[rows]).encode("ascii", "replace"), np.uint8).reshape(len(rows), -1)
            parts = {
                name: _texts(letters[:, slice(*match.span(name))])
                for name, text in match.groupdict().items()
                if text and name != "end"
            }
            hour, minute, second = (_counted(parts.get(name, parts.get(name.upper()))) for name in "hms")
            wrong = np.zeros(len(rows), dtype=bool) | (hour > (24 if dated else 99)) | (minute >= 60) | (second >= 60)
            if match["half"]:
                hour = hour % 12 + 12 * (match["half"].lower() == "pm")
            clock[rows] = 3600 * hour + 60 * minute + second
            dates[rows], suffixes[rows] = (np.asarray(parts.get(name, ""), dtype=object) for name in ("date", "offset"))
            offset[rows] = 3600 * _hours(match["zone"].upper()) if match["zone"] else np.nan
        if wrong.any():
            row = rows[wrong.argmax()]
            raise InputError(
                f"{place(row)}: '{cells[row][:40]}' is not written like the first time, '{cells[0][:40]}'."
            )
    # In "00:00-00:15" the second part ends an interval. An offset would take at most two values.
    if dated and len(written := set(suffixes) - {""}) <= 3:
        for suffix in written:
            digits = suffix.strip().replace(":", "")
            offset[suffixes == suffix] = (3600 * int(digits[1:3]) + 60 * int(digits[3:] or 0)) * int(f"{digits[0]}1")
    return dates, clock, offset, relative


def _hours(zone: str) -> int:
    """A stamp may end in a bare mark for daylight or standard time, with or without its region's letter."""
    return ZONE_HOURS.get(zone, ZONE_HOURS.get(f"{zone}T", int(zone == "D")))


def _texts(letters: np.ndarray) -> pd.Categorical:
    distinct, codes = np.unique(np.ascontiguousarray(letters).view(f"S{letters.shape[1]}").ravel(), return_inverse=True)
    return pd.Categorical.from_codes(codes, distinct.astype(str))


def _counted(texts: pd.Categorical | None) -> Floats:
    return np.zeros(1) if texts is None else texts.categories.str.replace(",", ".").to_numpy(float)[texts.codes]


def _into_one_year(days: Floats) -> Floats | None:
    """None unless the year jumps about while one day follows the other."""
    if not (np.abs(np.diff(days)) > 300).any():
        return None
    codes, distinct = pd.factorize(days)
    written = [EPOCH + timedelta(days=int(day)) for day in distinct]
    year = STAND_IN_YEARS[any((day.month, day.day) == (2, 29) for day in written)]
    moved = np.array([(day.replace(year=year) - EPOCH).days for day in written], dtype=float)
    return moved[codes] if (np.diff(moved) == 1).all() and (np.diff(codes) >= 0).all() else None


def _orders(first: str) -> list[str]:
    if not first or re.match(r"\d{4}", first) or re.search("[a-zA-Z]", first):
        return ["ymd"]
    if "." in first:
        return ["dmy"]
    return ["dmy", "mdy", *(["ymd"] if re.fullmatch(r"\d\d-\d\d-\d\d", first) else [])]


def _day(text: str, order: str) -> float:
    """Days from 1970, or NaN if `text` is no date in this order."""
    parts = re.findall(r"\d+", text)
    if month := re.search(_MONTH, text.lower()):
        parts, order = [str(_MONTHS.index(month[0][:3]) + 1), *parts], "mdy"
    elif len(parts) == 1:
        parts, order = [text[:4], text[4:6], text[6:]], "ymd"
    elif len(parts[0]) == 4:
        order = "ymd"
    part = dict(zip(order, map(int, parts), strict=True))
    year = part["y"] if part["y"] >= 100 else part["y"] + (2000 if part["y"] < 70 else 1900)
    try:
        return (date(year, part["m"], part["d"]) - EPOCH).days
    except (ValueError, OverflowError):
        return np.nan
