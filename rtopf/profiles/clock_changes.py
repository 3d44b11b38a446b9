"""From local clock readings to elapsed time, across the changes to and from summer time."""

from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Mask
from rtopf.errors import InputError

# One zone for each rule of when the clocks change, in local time.
_RULES = (
    "Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney", "Pacific/Auckland",
)  # fmt: skip


def irregularity(times: Floats, copies: int) -> int:
    """How many times are skipped or repeated, in a table that should hold each `copies` times."""
    distinct, counts = np.unique(times, return_counts=True)
    steps = np.diff(distinct)
    return int((counts > copies).sum() + (np.abs(steps - np.median(steps)) > 0.5).sum()) if len(steps) else 0


def zone_offsets(wall: Floats, second: Mask, zone: str, key: str) -> Floats:
    """The clock's lead on UTC; NaN where it never showed that time. `second` marks a time's second showing."""
    try:
        rules = ZoneInfo(zone)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise InputError(f"{key}timezone: '{zone}' is unknown. Use a name such as Europe/Berlin.") from None
    local = pd.DatetimeIndex(pd.to_datetime(wall, unit="s"))
    universal = local.tz_localize(rules, ambiguous=~second, nonexistent="NaT").tz_convert(None)
    return (local - universal).total_seconds().to_numpy()


def infer_offsets(wall: Floats, after: Floats, second: Mask, copies: int, notes: list[str]) -> Floats:
    """The offsets of the rule that explains a skipped or repeated hour, or zeros if none does.

    `after` is the true time that has passed since each `wall`, as a settlement period gives it.
    """
    best, least = np.zeros(len(wall)), irregularity(wall + after, copies)
    chosen = None
    for zone in _RULES if least else ():
        offsets = zone_offsets(wall, second, zone, "")
        if not np.isnan(offsets).any() and (found := irregularity(wall + after - offsets, copies)) < least:
            best, least, chosen = offsets, found, zone
    if chosen:
        notes.append(f"its clock changes follow the rule of {chosen}.")
    return best
