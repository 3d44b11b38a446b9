"""What HELICS's Python wrapper gets wrong, done on its C library. This is the only use of the wrapper's internals."""

from collections.abc import Sequence
from typing import Any

import helics as h

_TIME_RESTRICTED = 557


def _call(name: str, *arguments: Any) -> Any:
    return h.capi.loadSym(f"helics{name}")(*arguments)


def publish_complex_vector(publication: Any, values: Sequence[complex]) -> None:
    """The wrapper gives C twice the length, so that it reads past the data."""
    flat = [part for value in values for part in (value.real, value.imag)]
    _call("PublicationPublishComplexVector", publication.handle, flat, len(values), h.ffi.NULL)


def copy_time_restriction(source: Any, target: Any) -> None:
    """From one input to another. The wrapper does not know this option."""
    if milliseconds := _call("InputGetOption", source.handle, _TIME_RESTRICTED):
        _call("InputSetOption", target.handle, _TIME_RESTRICTED, milliseconds, h.ffi.NULL)


def data_type(data: bytes) -> int:
    """That of a value's bytes, which need not be its publication's. The wrapper's function raises."""
    buffer = _call("WrapDataInBuffer", held := h.ffi.new("char[]", data), len(data), len(held))
    found = _call("DataBufferType", buffer)
    _call("DataBufferFree", buffer)
    return found


def decoded(data: bytes, as_complex: bool) -> list[complex]:
    """A value's bytes as numbers. Once an input's bytes have been read, its other getters give the value before."""
    buffer = _call("WrapDataInBuffer", held := h.ffi.new("char[]", data), len(data), len(held))
    numbers, count = h.ffi.new("double[]", 2 * len(data) + 2), h.ffi.new("int[1]")
    _call("DataBufferToComplexVector" if as_complex else "DataBufferToVector", buffer, numbers, len(data), count)
    _call("DataBufferFree", buffer)
    return [complex(numbers[2 * k], numbers[2 * k + 1]) if as_complex else numbers[k] for k in range(count[0])]
