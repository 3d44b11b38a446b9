"""Whether the hot loops run compiled. Each has a plain NumPy twin, which is the one to read first."""

import importlib
import os
import pkgutil
from collections.abc import Callable
from functools import cache
from typing import Any, TypeVar

import numpy as np

from rtopf.arrays import Ints

Plain = TypeVar("Plain")


@cache
def _numba() -> Any:
    try:
        return importlib.import_module("numba")
    except ImportError:
        return None


def is_on() -> bool:
    return os.environ.get("RTOPF_COMPILED") != "0" and _numba() is not None and not _numba().config.DISABLE_JIT


def fastest(plain: Plain, twin: str) -> Plain:
    """A class or function, or its compiled `twin`, which is given by name since importing it compiles it."""
    return pkgutil.resolve_name(f"rtopf.{twin}") if is_on() else plain


def kernel(signature: str | None = None, inline: bool = False) -> Callable[[Callable[..., Any]], Any]:
    """With a signature it is compiled, or read from numba's cache, at import: never in the middle of a run.

    Dividing by zero gives infinity, as in NumPy.
    """

    def decorate(function: Callable[..., Any]) -> Any:
        options = {"error_model": "numpy", "forceinline": inline}
        try:
            return _numba().njit(signature, cache=True, **options)(function)
        except RuntimeError:  # no folder for the cache can be written
            return _numba().njit(signature, **options)(function)

    return decorate


def indices(*arrays: Ints) -> tuple[Ints, ...]:
    """Unsigned, which spares a kernel the test for an index that counts from the end."""
    return tuple(np.ascontiguousarray(each, np.uint32) for each in arrays)
