"""Dates and times as operators write them."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache

import numpy as np

from rtopf.arrays import Floats
from rtopf.errors import InputError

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
_STAMP = re.compile(
    rf"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<date>{_DATE})?"
    r"(?:(?(date)(?:T|[,:_]|,? +))(?P<h>\d\d?):(?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:[.,]\d+)?))? ?(?P<half>[ap]m)?"
    rf" ?\(?(?P<zone>{'|'.join(ZONE_HOURS)})?\)?(?P<offset> ?[-+]\d\d(?::?\d\d)?)?)?"
    r"(?P<end>(?: +(?:-|to|bis) +|[-/]| ?– ?)\d[^:]*:.*)?",
    re.IGNORECASE,
)
_RELATIVE = re.compile(r"\+(\d+(?:\.\d+)?)([smhd])")


@dataclass(frozen=True)
class Stamps:
    wall: Floats
    """What the local clock shows, in seconds from 1970, or from midnight where there is no date."""
    offset: Floats | None
    """The clock's lead on UTC, where the file gives it."""
    order: str


@lru_cache(maxsize=4096)
def kind(cell: str) -> str:
    """One of "moment", "date", "clock" and "relative", or "" for any other cell."""
    if _RELATIVE.fullmatch(cell):
        return "relative"
    match = _STAMP.fullmatch(cell) if len(cell) < 90 else None
    if match is None:
        return ""
    return ("moment" if match["h"] else "date") if match["date"] else ("clock" if match["h"] else "")


def parse_stamps(cells: list[str], places: list[str], order: str | None, key: str) -> list[Stamps]:
    """One reading for each order of day, month and year that fits every date."""
    matches = [_STAMP.fullmatch(cell) for cell in cells]
    if matches[0] is None:
        raise InputError(f"{places[0]}: the first time is relative. Start with a date and time.")
    dates = [match["date"] if match else None for match in matches]
    dated = dates[0] is not None
    # In "00:00-00:15" the second part ends an interval. An offset would take at most two values.
    suffixes = {match["offset"] for match in matches if match and match["offset"]}
    has_offsets = dated and len(suffixes) <= 3
    clock, offset = np.zeros(len(cells)), np.full(len(cells), np.nan)
    for k, match in enumerate(matches):
        if match is None:
            continue
        if bool(match["date"]) != dated or int(match["h"] or 0) > (24 if dated else 99):
            raise InputError(f"{places[k]}: '{cells[k]}' is not written like the first time, '{cells[0]}'.")
        hour = int(match["h"] or 0)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "pm")
        clock[k] = 3600 * hour + 60 * int(match["m"] or 0) + float((match["s"] or "0").replace(",", "."))
        if match["offset"] and has_offsets:
            digits = match["offset"].strip().replace(":", "")
            offset[k] = (3600 * int(digits[1:3]) + 60 * int(digits[3:] or 0)) * (-1 if digits[0] == "-" else 1)
        elif match["zone"]:
            offset[k] = 3600 * ZONE_HOURS[match["zone"].upper()]

    readings, refused = [], (-1, "")
    for candidate in [order] if order else _orders(dates[0]):
        days = {text: _day(text, candidate) for text in set(dates) if text}
        if bad := [k for k, text in enumerate(dates) if text and np.isnan(days[text])]:
            refused = max(refused, (bad[0], cells[bad[0]]))
            continue
        wall = clock + DAY * np.array([days[text] if text else 0 for text in dates])
        for k in (k for k, match in enumerate(matches) if match is None):
            wall[k] = wall[k - 1] + float(cells[k][1:-1]) * {"s": 1, "m": 60, "h": 3600, "d": DAY}[cells[k][-1]]
            offset[k] = offset[k - 1]
        if np.isnan(offset).any() and np.nanmax(offset, initial=-DAY) > np.nanmin(offset, initial=DAY):
            raise InputError(f"{places[int(np.isnan(offset).argmax())]}: this time has no zone, unlike others.")
        readings.append(Stamps(wall, None if np.isnan(offset).any() else offset, candidate))
    if not readings:
        hint = f", or {key}date_order" if order else ""
        raise InputError(f"{places[refused[0]]}: '{refused[1]}' is not a date. Correct it{hint}.")
    return readings


def _orders(first: str | None) -> list[str]:
    if first is None or re.match(r"\d{4}", first) or re.search("[a-zA-Z]", first):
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
    except ValueError:
        return np.nan
