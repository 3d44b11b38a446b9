"""The reference at every step: IPOPT's optimum of problem (4) at some, and an estimate at those between."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rtopf.arrays import Floats
from rtopf.evaluation.shared import Shared
from rtopf.grids import part
from rtopf.opf.ipopt import Solution
from rtopf.problem.base import Objective
from rtopf.problem.state import Conditions, Point
from rtopf.store.chunks import Arrays, write_chunk

SHARE_OF_GAP = 0.005
"""An estimate may be in doubt by this much: half of what docs/gap.md promises."""
_KEPT = "solved-{}.npz"
"""Not `solution-`, as in a stopped run of release 1.1.0, whose violations are in other units."""


@dataclass(frozen=True)
class Case:
    """One step, as the reference sees it."""

    step: int
    conditions: Conditions
    objectives: tuple[float, ...] = ()
    """At its end, and over its time. The nearer they are to the optimum, the better that must be known; without
    them, as well as it ever is."""


@dataclass(frozen=True)
class Optimum:
    value: float
    """NaN where IPOPT finds none."""
    solution: Solution | None
    exact: bool


NO_OPTIMUM = Optimum(np.nan, None, True)


def solve_regularly(problem: Objective, steps: Iterable[int], conditions: Iterable[Conditions]) -> Arrays:
    """Solutions for a `Reference`, which runs with the same conditions can share."""
    optima, anchor = part(problem.network.kind, "optima")(problem, None, Shared()), None
    found: dict[str, Floats] = {}
    for step, given in zip(steps, conditions, strict=True):
        if solution := (anchor := optima.solve(Case(step, given), anchor)).optimum.solution:
            found |= {f"{name} {step}": values for name, values in vars(solution).items()}
    return found


@dataclass
class Anchor:
    """A solved step."""

    case: Case
    optimum: Optimum


class Reference(ABC):
    opf: Any
    """The IPOPT of the last solve."""

    def __init__(self, kept: Path | None, given: Shared):
        """Each solution is written to the folder `kept`. Those there, and those `given`, are not solved again."""
        self._kept, self._given = kept, given

    @abstractmethod
    def solve(self, case: Case, near: Any) -> Anchor:
        """`near` is an earlier anchor of this reference, or None."""

    @abstractmethod
    def states(self, optima: Sequence[Optimum], conditions: Sequence[Conditions]) -> tuple[Point, Floats]:
        """A row for each: its state, and what a unit more of each entry of `u` is worth there. NaN for no optimum."""

    @abstractmethod
    def _estimates(self, left: Any, cases: Sequence[Case], right: Any) -> list[Optimum] | None:
        """None if any is in doubt."""

    def between(self, left: Anchor, cases: Sequence[Case], right: Anchor) -> list[Optimum]:
        """Where the estimates are in doubt, the step in the middle is solved, and both halves are tried again."""
        if not cases or (left.optimum is NO_OPTIMUM and right.optimum is NO_OPTIMUM):
            return [NO_OPTIMUM] * len(cases)
        if estimates := self._estimates(left, cases, right):
            return estimates
        half = len(cases) // 2
        middle = self.solve(cases[half], right if left.optimum is NO_OPTIMUM else left)
        return [
            *self.between(left, cases[:half], middle),
            middle.optimum,
            *self.between(middle, cases[half + 1 :], right),
        ]

    def _known(self, step: int) -> Solution | None:
        if f"variables {step}" in (given := self._given.solutions):
            return Solution(given[f"variables {step}"], given[f"multipliers {step}"])
        if not self._kept or not (path := self._kept / _KEPT.format(step)).exists():
            return None
        with np.load(path) as arrays:
            return Solution(**arrays)

    def _keep(self, step: int, solution: Solution | None) -> None:
        if self._kept and solution:
            write_chunk(self._kept / _KEPT.format(step), vars(solution))
