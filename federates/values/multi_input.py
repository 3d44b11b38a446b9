"""One value from several publishers, by HELICS's `multi_input_handling_method`.

HELICS itself adds a complex value's parts together, converts only some units, and takes its publishers in the order
in which they happened to connect. So each is read on its own, and they are combined here.
"""

import numpy as np

from rtopf.arrays import Floats

METHODS = ("none", "vectorize", "and", "or", "sum", "diff", "max", "min", "average")
"""In the order of HELICS's numbers."""
ORDERED = ("vectorize", "diff")
"""These depend on the publishers' order, and need a value from each."""


def combined(method: str, values: list[Floats]) -> Floats:
    """As in HELICS, the largest of complex values or of vectors is that of the largest norm."""
    if method == "vectorize":
        return np.concatenate(values)
    if method in ("sum", "average"):
        return np.sum(values, axis=0) / (len(values) if method == "average" else 1)
    if method == "diff":
        return values[0] - np.sum(values[1:], axis=0)
    if method in ("and", "or"):
        return (np.all if method == "and" else np.any)(values, axis=0).astype(float)
    scalar = len(values[0]) == 1 and not np.iscomplexobj(values[0])
    return (max if method == "max" else min)(values, key=lambda each: each[0] if scalar else np.linalg.norm(each))
