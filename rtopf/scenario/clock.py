"""Times of day and dates as a scenario writes them."""

import re
from datetime import datetime

_CLOCK = re.compile(r"(\d{1,2}):([0-5]\d)(?::([0-5]\d))?")


def clock_seconds(text: str) -> float | None:
    """Seconds after midnight for "06:00" or "06:00:30"; hours may pass 24. None for anything else."""
    match = _CLOCK.fullmatch(text.strip())
    return None if match is None else 3600.0 * int(match[1]) + 60 * int(match[2]) + int(match[3] or 0)


def parse_start(text: str) -> tuple[datetime | None, float]:
    """`time.start` as its full moment, if it has a date, and its seconds after midnight."""
    seconds = clock_seconds(text)
    if seconds is not None and seconds < 86400:
        return None, seconds
    try:
        moment = datetime.fromisoformat(re.sub(r"(?<=[ T])(\d:)", r"0\1", text.strip(), count=1))
    except ValueError:
        raise ValueError('write a time as "06:00", or with its date as "2016-02-08 06:00"') from None
    return moment, 3600.0 * moment.hour + 60 * moment.minute + moment.second
