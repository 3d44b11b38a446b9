"""Times that are plain numbers: hours and periods of a day, and counts of seconds."""

import re

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Ints
from rtopf.errors import InputError
from rtopf.readers.timeseries.stamps import DAY

SECONDS_PER = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1, "sec": 1, "second": 1, "min": 60, "minute": 60}
SECONDS_PER |= {"h": 3600, "hr": 3600, "hour": 3600, "millisecond": 1e-3, "microsecond": 1e-6}
_UNIX_TIMES = (9e8, 5e9)
_SERIAL_DAYS, _SERIAL_OF_1970 = (30_000, 60_000), 25_569


def unit_in(name: str) -> float | None:
    """The seconds in the unit of time that a header names."""
    words = [re.sub(r"(?<=..)s$", "", word) for word in re.findall("[a-z]+", name.lower().replace("µ", "u"))]
    return next((SECONDS_PER[word] for word in words if word in SECONDS_PER), None)


def hours_after_midnight(
    hour: Floats, minute: Floats | None, name: str, said: str | None, key: str, notes: list[str]
) -> Floats:
    """In seconds, to the start of each row's interval. `said` is the key `hours`."""
    named = (
        "ending"
        if re.search("^he$|end", name, re.I)
        else "beginning"
        if re.search("^hb$|beg|start", name, re.I)
        else None
    )
    reading = said or ("beginning" if hour.min() < 1 or (hour % 1).any() else named)
    if reading is None:
        whole_day = hour.max() >= 24
        reading = "ending" if whole_day or (hour.min() == 1 and minute is None) else "beginning"
        if not whole_day and minute is None:
            first = f"hour {hour.min():g} {'ends' if reading == 'ending' else 'begins'} at {hour.min():02.0f}:00"
            notes.append(f"in '{name}', {first}, as far as can be told; {key}hours settles it.")
    if reading == "beginning":
        return 3600 * hour + (0 if minute is None else 60 * minute)
    if minute is None or np.ptp(minute) == 0:
        return 3600 * (hour - 1)
    return 3600 * (hour - 1) + 60 * (minute - minute.min())


def periods_after_midnight(number: Floats, name: str) -> Floats:
    number = number - (number.min() > 0)
    if "settlement" in name.lower() and number.max() < 50:
        return 1800 * number
    for length in (3600, 1800, 900, 600, 300):
        if (number.max() + 1) * length in (DAY - 3600, DAY, DAY + 3600):
            return length * number
    raise InputError(f"no day is whole, so the length of a '{name}' is unknown. Add a column of times.")


def counted_seconds(numbers: Floats, name: str, group: Ints, notes: list[str]) -> tuple[Floats, str]:
    """The seconds, and what they count from: the "run", or 1970 by a "local" clock or in "utc"."""
    unit = unit_in(name)
    for scale in (unit,) if unit else (1, 1e-3, 1e-6, 1e-9):
        if _UNIX_TIMES[0] < scale * numbers.min() <= scale * numbers.max() < _UNIX_TIMES[1]:
            notes.append("its times are read as Unix times, so time.start is in UTC.")
            return scale * numbers, "utc"
    steps, in_order = pd.Series(numbers).groupby(group).diff(), np.diff(np.unique(numbers))
    shuffled = bool(name) and len(in_order) and np.isclose(in_order, np.median(in_order), rtol=0.01).mean() > 0.9
    if np.isnan(numbers).any() or ((steps < 0).any() and (steps > 0).any() and not (shuffled or name == "time_s")):
        column = f"the column '{name}'" if name else "the first column"
        raise InputError(f"{column} does not rise, so it is no clock. Add a column time_s, of seconds from the start.")
    if not unit and _SERIAL_DAYS[0] < numbers.min() <= numbers.max() < _SERIAL_DAYS[1] and steps.abs().min() <= 1:
        notes.append("its times are read as a spreadsheet's day numbers; if they are seconds, name them time_s.")
        return ((numbers - _SERIAL_OF_1970) * DAY).round(), "local"
    return (unit or 1) * numbers, "run"
