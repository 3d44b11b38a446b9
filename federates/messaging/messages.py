"""The four kinds of message, in their binary and JSON encodings. docs/interfaces.md is the reference."""

import json
import math
import struct
from dataclasses import dataclass
from typing import Any

import numpy as np

from rtopf.signals import Layout, Measurement, Reset, Setpoints

VERSION = 1
_MAGIC = b"RTPF"
_HEADER = struct.Struct("<4sBBBB8sddQ")
"""Magic, version, kind, whether delayed, part, network, time, the kind's second time, a bit for each array present."""
_LARGEST = 1e12
_JSON_NUMBERS = {float, type(None)}


class Rejected(ValueError):
    """Why a message cannot be used. The text holds nothing from the message."""


@dataclass(frozen=True)
class Message:
    kind: str
    time_s: float
    """The time of the measurement that it is, or that it answers."""
    body: Any = None
    """A `Measurement`, `Setpoints`, a `Reset`, or nothing."""
    delayed: bool = False
    """Whether its sender has applied the built-in link."""
    part: int = 0
    """0 for a whole measurement. One with gaps is part 1, and that of the first of `links.groups` part 2."""


@dataclass(frozen=True)
class _Kind:
    second_time: str | None
    arrays: dict[str, str]
    """In binary order, each with what it runs over. A question mark makes it optional."""


_SETPOINTS = dict.fromkeys(("p_mw", "q_mvar", "vm_pu"), "device")
_SPARSE = ("device_command_time_s", "soc_percent")
"""These may always have gaps, and are left out of JSON where they are absent."""
_LIMITS = ("vm_min_pu", "vm_max_pu", "max_loading_percent")
KINDS = {
    "measurement": _Kind(
        "command_time_s",
        {"vm_pu": "bus?", "va_degree": "bus?", "load_p_mw": "bus", "load_q_mvar": "bus"}
        | dict.fromkeys(("p_mw", "q_mvar", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar"), "device")
        | {"vm_min_pu": "bus?", "vm_max_pu": "bus?", "max_loading_percent": "branch?"}
        | dict.fromkeys(_SPARSE, "device?"),
    ),
    "command": _Kind(None, _SETPOINTS),
    "reset": _Kind("solve_time_s", _SETPOINTS | {"bus_vm_pu": "bus", "bus_va_degree": "bus"}),
    "reset_request": _Kind(None, {}),
}
_NAMES = tuple(KINDS)


class Codec:
    def __init__(self, layout: Layout, encoding: str):
        self._layout, self._binary = layout, encoding == "binary"
        counts = {"bus": len(layout.bus_ids), "device": len(layout.device_ids), "branch": len(layout.branch_ids)}
        self._sizes = counts | {f"{name}?": count for name, count in counts.items()}
        self.largest_bytes = 65536 + 100 * sum(self._sizes[over] for over in KINDS["measurement"].arrays.values())

    def encode(self, message: Message) -> bytes:
        kind, layout = KINDS[message.kind], self._layout
        arrays = {name: getattr(message.body, name) for name in kind.arrays}
        second = getattr(message.body, kind.second_time) if kind.second_time else None
        if self._binary:
            present = sum(1 << k for k, values in enumerate(arrays.values()) if values is not None)
            header = _HEADER.pack(
                _MAGIC, VERSION, _NAMES.index(message.kind), message.delayed, message.part,
                bytes.fromhex(layout.network),
                message.time_s, math.nan if second is None else second, present,
            )  # fmt: skip
            return b"".join(
                [header, *(a.astype("<f8", copy=False).tobytes() for a in arrays.values() if a is not None)]
            )
        fields = {"version": VERSION, "kind": message.kind, "network": layout.network, "time_s": message.time_s}
        fields |= {"delayed": message.delayed} | ({kind.second_time: second} if kind.second_time else {})
        fields |= {
            name: _as_list(values) for name, values in arrays.items() if values is not None or name not in _SPARSE
        }
        fields |= {"part": message.part} if message.part else {}
        if message.kind == "measurement":
            fields |= {name: getattr(layout, name) for name in ("bus_ids", "device_ids", "device_bus")}
        return json.dumps(fields, separators=(",", ":")).encode()

    def decode(self, data: bytes) -> Message:
        """Either encoding. Raises `Rejected`, and nothing else, whatever the bytes."""
        if len(data) > self.largest_bytes:
            raise Rejected(f"oversized: over {self.largest_bytes} bytes")
        fields = self._from_binary(data) if data.startswith(_MAGIC) else self._from_json(data)
        name, time_s = fields["kind"], _time(fields, "time_s")
        kind = KINDS[name]
        body: dict[str, Any] = {key: fields.get(key) for key in kind.arrays}
        part = int(fields["part"]) if name == "measurement" and fields.get("part") in range(256) else 0
        _check_values(body, kind, bool(part))
        if name == "measurement":
            ack = None if fields.get("command_time_s") is None else _time(fields, "command_time_s")
            content: Any = Measurement(time_s=time_s, command_time_s=ack, **body)
        elif name == "reset":
            content = Reset(measurement_time_s=time_s, solve_time_s=_time(fields, "solve_time_s"), **body)
        else:
            content = Setpoints(**body) if body else None
        return Message(name, time_s, content, fields.get("delayed") is True, part)

    def _check_envelope(self, version: object, kind: object, network: object) -> _Kind:
        if version != VERSION:
            raise Rejected(f"version is not {VERSION}")
        if kind not in _NAMES:
            raise Rejected("unknown kind")
        if network != self._layout.network:
            raise Rejected(f"wrong network: this one is {self._layout.network}")
        return KINDS[str(kind)]

    def _from_binary(self, data: bytes) -> dict[str, Any]:
        if len(data) < _HEADER.size:
            raise Rejected("malformed: shorter than its header")
        _, version, number, delayed, part, network, time_s, second, present = _HEADER.unpack_from(data)
        name = _NAMES[number] if number < len(_NAMES) else None
        kind = self._check_envelope(version, name, network.hex())
        sizes = {key: self._sizes[over] for k, (key, over) in enumerate(kind.arrays.items()) if present >> k & 1}
        if len(data) != _HEADER.size + 8 * sum(sizes.values()):
            raise Rejected("malformed: wrong length")
        fields = {"kind": name, "time_s": time_s, "delayed": bool(delayed), "part": part}
        fields[str(kind.second_time)] = None if math.isnan(second) else second
        values, start = np.frombuffer(data, "<f8", offset=_HEADER.size).astype(float), 0
        for key, size in sizes.items():
            fields[key], start = values[start : start + size], start + size
        return fields

    def _from_json(self, data: bytes) -> dict[str, Any]:
        try:
            fields = json.loads(data.rstrip(b"\0"), parse_int=float)  # C programs often send the terminator
        except (ValueError, RecursionError):
            fields = None
        if not isinstance(fields, dict):
            raise Rejected("malformed: neither rtopf's binary encoding nor a JSON object")
        kind = self._check_envelope(fields.get("version"), fields.get("kind"), fields.get("network"))
        for key, over in kind.arrays.items():
            if (values := fields.get(key)) is not None:
                if (
                    not isinstance(values, list)
                    or len(values) != self._sizes[over]
                    or set(map(type, values)) - _JSON_NUMBERS
                ):
                    raise Rejected(f"malformed: {key} is not a list of {self._sizes[over]} numbers")
                fields[key] = np.array(values, dtype=float)
        return fields


def _as_list(values: Any) -> list[float | None] | None:
    return None if values is None else [None if x != x else x for x in values.tolist()]


def _time(fields: dict[str, Any], key: str) -> float:
    value = fields.get(key)
    if not isinstance(value, float) or not 0 <= value < _LARGEST:
        raise Rejected(f"{key} is not a number from 0 up")
    return value


def _check_values(body: dict[str, Any], kind: _Kind, gaps: bool) -> None:
    for key, values in body.items():
        if values is not None and (key in _SPARSE or (gaps and key not in _LIMITS)):
            values = np.where(np.isnan(values), 1.0, values)
        if values is None:
            if not kind.arrays[key].endswith("?"):
                raise Rejected(f"malformed: {key} is missing")
        elif not np.abs(values).max() < _LARGEST:
            raise Rejected(f"{key} holds NaN, infinity or a number beyond {_LARGEST:g}")
        elif key.endswith("vm_pu") and not 0 < values.min() <= values.max() < 5:
            raise Rejected(f"{key} is not between 0 and 5 pu")
    for low, high in (("p_min_mw", "p_max_mw"), ("q_min_mvar", "q_max_mvar")):
        if low in body and (body[low] > body[high]).any():
            raise Rejected(f"{low} is above {high}")
