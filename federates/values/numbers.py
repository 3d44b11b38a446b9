"""An input's value as numbers, whatever type HELICS carried it in."""

import json
import re

import helics as h
import numpy as np

from federates.runtime import capi
from rtopf.arrays import Floats

_LARGEST = 1e30
"""HELICS gives -1e49 for a value that is not there."""
_HEADER = 8
_BINARY = [
    getattr(h, f"HELICS_DATA_TYPE_{name}")
    for name in ["DOUBLE", "INT", "COMPLEX", "VECTOR", "COMPLEX_VECTOR", "NAMED_POINT"]
]


def read_numbers(data: bytes) -> Floats | None:
    """Complex if the value is, and None if it is no number."""
    try:
        numbers = np.array(_numbers(data))
    except (ValueError, KeyError, TypeError):
        return None
    return numbers if len(numbers) and np.abs(numbers).max() < _LARGEST else None


def _numbers(data: bytes) -> list[complex]:
    kind = capi.data_type(data)
    if kind == h.HELICS_DATA_TYPE_BOOLEAN:
        return [float(data[-1:] not in b"0\0")]
    if kind in _BINARY:
        return capi.decoded(data, kind in (h.HELICS_DATA_TYPE_COMPLEX, h.HELICS_DATA_TYPE_COMPLEX_VECTOR))
    # HELICS's own reading of text would drop a unit in it, and can throw through C.
    text = (data[_HEADER:] if kind == h.HELICS_DATA_TYPE_STRING else data).decode().strip()
    if text.lower() in ("true", "false"):
        return [float(text.lower() == "true")]
    if text.startswith("{"):
        value = json.loads(text)
        flat = np.array(value["value"], dtype=float).ravel()
        return (flat[::2] + 1j * flat[1::2] if "complex" in value.get("type", "") else flat).tolist()
    words = re.split("[,;]", re.sub(r"^[cv]?\d*\[|\]$|\s", "", text))
    return [complex(word.replace("i", "j")) if word.endswith(("i", "j")) else float(word) for word in words]
