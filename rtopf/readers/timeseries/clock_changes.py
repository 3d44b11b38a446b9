"""From local clock readings to elapsed time, across the changes to and from summer time."""

from itertools import product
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
    local = pd.DatetimeIndex((wall * 1e6).round().astype("int64").astype("datetime64[us]"))
    universal = local.tz_localize(rules, ambiguous=~second, nonexistent="NaT").tz_convert(None)
    return (local - universal).total_seconds().to_numpy()


def best_offsets(
    wall: Floats, after: Floats, second: Mask, empty: Mask, copies: int, zone: str | None, key: str, notes: list[str]
) -> Floats:
    """The offsets in `zone`, or else of the rule that explains a skipped or repeated hour, or zeros if none does.

    `after` is the true time that has passed since each `wall`, as a settlement period gives it. Only an `empty` row may
    stand at a time that the clock skips. A stamp that ends its interval has the offset of the moment before it.
    """

    def faults(offsets: Floats) -> float:
        return np.inf if np.isnan(offsets[~empty]).any() else irregularity((wall + after - offsets)[~empty], copies)

    best = zone_offsets(wall, second, zone, key) if zone else np.zeros(len(wall))
    least, chosen = faults(best), None
    for before_s, rule in product((0, 1e-3), [zone] if zone else _RULES):
        if least and (found := faults(offsets := zone_offsets(wall - before_s, second, rule, key))) < least:
            best, least, chosen = offsets, found, rule
    if chosen and not zone:
        notes.append(f"its clock changes follow the rule of {chosen}.")
    return best
