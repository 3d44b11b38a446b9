"""The data of problem (4) at one time, and a point of it. All per unit."""

from dataclasses import dataclass

from rtopf.arrays import Complexes, Floats


@dataclass(frozen=True)
class Conditions:
    """All that changes with time."""

    demand: Complexes
    """By node, at 1 pu."""
    lower: Floats
    """With `upper`, the range of each entry of `u`: the paper's X_i(t)."""
    upper: Floats
    vm_min: Floats
    """By node."""
    vm_max: Floats
    max_loading: Floats
    """By branch."""


@dataclass(frozen=True)
class Point:
    v: Complexes
    """Node voltages."""
    u: Floats
    """Device powers, P then Q."""
