"""Text formats that have no header, rewritten as plain tables."""

import re

from rtopf.errors import InputError

_EPW = (
    "Year,Month,Day,Hour Ending,Minute,Flags,Dry bulb,Dew point,Humidity,Pressure,Extraterrestrial horizontal,"
    "Extraterrestrial normal,Infrared,Global horizontal radiation (GHI),Direct normal radiation (DNI),"
    "Diffuse horizontal radiation (DHI),Global illuminance,Direct illuminance,Diffuse illuminance,Zenith luminance,"
    "Wind direction,Wind speed,Total sky cover,Opaque sky cover,Visibility,Ceiling,Weather observed,Weather codes,"
    "Precipitable water,Aerosol depth,Snow depth,Days since snow,Albedo,Rain depth,Rain hours"
)
_EPW_PREAMBLE = 8
_REPLY = re.compile(r"\b(?:icmp_)?(?:seq|req)=(\d{1,9}) [^\n]{0,80}?time=(\d+(?:\.\d+)?) ?ms")
_SEQUENCES = 65536
_MOST_PROBES = 10_000_000


def as_table(text: str, interval_s: float | None, key: str, notes: list[str]) -> str:
    if text.startswith("LOCATION,") and len(parts := text.split("\n", _EPW_PREAMBLE)) > _EPW_PREAMBLE:
        return "\n" * (_EPW_PREAMBLE - 1) + f"{_EPW}\n{parts[-1]}"
    if _REPLY.search(text, 0, 10_000):
        if interval_s is None:
            notes.append(f"ping output: 1 s between probes is assumed; {key}interval_s changes that.")
        return _ping(text, interval_s or 1)
    if re.search(r"(?:time|Zeit)[=<]\d+ ?ms TTL", text[:10_000]):
        raise InputError("this ping output does not number its probes. Make two columns of it, time_s and rtt_ms.")
    return text


def _ping(text: str, interval_s: float) -> str:
    """A probe with no reply is an empty value. Sequence numbers start at 1 or at 0, and wrap around."""
    replies, last = dict[int, str](), 0
    for number, milliseconds in _REPLY.findall(text):
        last = int(number) + _SEQUENCES * max(round((last - int(number)) / _SEQUENCES), 0)
        replies.setdefault(last, milliseconds)
    sent = re.findall(r"(\d{1,9}) packets transmitted", text)
    if len(sent) > 1:
        raise InputError("it holds several runs of ping. Keep one.")
    first = min(*replies, 1)
    count = max(max(replies) + 1 - first, int(sent[0]) if sent else 0)
    if count > _MOST_PROBES:
        raise InputError(f"it has more than {_MOST_PROBES:,} probes. Keep only the part you need.")
    return "time_s,rtt_ms\n" + "".join(f"{k * interval_s:.12e},{replies.get(first + k, '')}\n" for k in range(count))
