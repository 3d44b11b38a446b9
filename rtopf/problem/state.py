"""The data of problem (4) at one time, and a point of it. All per unit."""

from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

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
    surcharge: Floats
    """A cost for each unit of `u`, beside the network's: what a battery's state of charge adds."""

    @classmethod
    def stacked(cls, several: "Sequence[Conditions]") -> "Conditions":
        """With a row for each."""
        return cls(*(np.array([getattr(each, field.name) for each in several]) for field in fields(cls)))


@dataclass(frozen=True)
class Point:
    v: Complexes
    """Node voltages."""
    u: Floats
    """Device powers, P then Q."""
