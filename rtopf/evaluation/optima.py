"""The reference at every step: IPOPT's optimum of problem (4) at some, and an estimate at those between.

Each of two solved steps predicts the steps between them, and the other solved step, which shows how well it
predicts. Where the estimate is in doubt, the step in the middle is solved, and both halves are tried again.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from pathlib import Path

import numpy as np

from rtopf.arrays import Floats
from rtopf.opf.sensitivity import Prediction, Sensitivity
from rtopf.opf.solver import Opf, OpfFailed, Solution
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions
from rtopf.store.chunks import Arrays, write_chunk

_SHARE_OF_GAP, _SHARE_OF_OPTIMUM = 0.005, 5e-8
"""An estimate may be in doubt by the larger of these: half of what docs/results.md promises."""
_LUCK = 0.1
"""A side may hit the other solved step by chance, so it is taken to miss by at least this share of the other's miss."""
_DETOUR = 0.1
"""The share of the second-order term that is in doubt where the conditions leave the line between the solved steps.
The other solved step cannot check it there."""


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


_NONE = Optimum(np.nan, None, True)


def solve_regularly(problem: Problem, steps: Iterable[int], conditions: Iterable[Conditions]) -> Arrays:
    """Solutions for `Optima`, which runs with the same conditions can share."""
    optima, anchor = Optima(problem, None, {}), None
    found: dict[str, Floats] = {}
    for step, given in zip(steps, conditions, strict=True):
        if solution := (anchor := optima.solve(Case(step, given), anchor)).optimum.solution:
            found |= {f"{name} {step}": values for name, values in vars(solution).items()}
    return found


class Anchor:
    """A solved step."""

    def __init__(self, opf: Opf, case: Case, optimum: Optimum):
        self._opf, self.case, self.optimum = opf, case, optimum

    @cached_property
    def sensitivity(self) -> Sensitivity | None:
        if self.optimum.solution is None:
            return None
        try:
            return Sensitivity(self._opf, self.optimum.solution, self.case.conditions)
        except RuntimeError:
            return None

    def expects(self, case: Case) -> Solution | None:
        if self.sensitivity is None or not np.isfinite((ahead := self.sensitivity.predict([case.conditions])).doubt[0]):
            return None
        return Solution(ahead.variables[0], ahead.multipliers[0])


class Optima:
    def __init__(self, problem: Problem, kept: Path | None, given: Arrays):
        """Each solution is written to the folder `kept`. Those there, and those `given`, are not solved again."""
        self._problem, self._solver, self._kept, self._given = problem, cache(partial(Opf, hot=True)), kept, given
        self.opf: Opf = self._solver(problem)
        """That of the last solve."""

    def solve(self, case: Case, near: Anchor | None) -> Anchor:
        opf, solution = self._solver(self._problem.without(case.conditions.opened)), self._known(case.step)
        opf.last, self.opf = self.opf.last, opf
        if solution is None:
            opf.last = (near and near.optimum.solution) or opf.last
            try:
                opf.solve(case.conditions, expected=near.expects(case) if near else None)
            except OpfFailed:
                return Anchor(opf, case, _NONE)
            solution = opf.last
            if self._kept and solution:
                write_chunk(self._kept / f"solution-{case.step}.npz", vars(solution))
        assert solution is not None
        value = opf.problem.value(opf.point(solution.variables), case.conditions)
        return Anchor(opf, case, Optimum(value, solution, True))

    def between(self, left: Anchor, cases: Sequence[Case], right: Anchor) -> list[Optimum]:
        if not cases or (left.optimum is _NONE and right.optimum is _NONE):
            return [_NONE] * len(cases)
        if estimates := _estimates(left, cases, right):
            return estimates
        half = len(cases) // 2
        middle = self.solve(cases[half], right if left.optimum is _NONE else left)
        return [
            *self.between(left, cases[:half], middle),
            middle.optimum,
            *self.between(middle, cases[half + 1 :], right),
        ]

    def _known(self, step: int) -> Solution | None:
        if f"variables {step}" in self._given:
            return Solution(self._given[f"variables {step}"], self._given[f"multipliers {step}"])
        if not self._kept or not (path := self._kept / f"solution-{step}.npz").exists():
            return None
        with np.load(path) as arrays:
            return Solution(**arrays)


def _estimates(left: Anchor, cases: Sequence[Case], right: Anchor) -> list[Optimum] | None:
    """None if any is in doubt."""
    if left.sensitivity is None or right.sensitivity is None:
        return None
    conditions = [case.conditions for case in cases]
    ahead = left.sensitivity.predict([*conditions, right.case.conditions])
    back = right.sensitivity.predict([*conditions, left.case.conditions])
    from_left, from_right = (np.linalg.norm(side.moves[:-1], axis=1) for side in (ahead, back))
    way = from_left / np.maximum(from_left + from_right, 1e-300)
    misses = np.abs([ahead.value[-1] - right.optimum.value, back.value[-1] - left.optimum.value])
    misses = np.maximum(misses, _LUCK * misses.max() + 1e-300)[:, None] * [way, 1 - way]
    # Each side's error grows with the cube of its distance, in opposite directions, so these weights cancel them.
    doubts = np.minimum([ahead.doubt[:-1], back.doubt[:-1]], 1e100)
    errors = misses * np.square([way, 1 - way]) + doubts
    weight = errors[0] / errors.sum(axis=0)

    def blend(one: Floats, other: Floats) -> Floats:
        return ((1 - weight) * one[: len(cases)].T + weight * other[: len(cases)].T).T

    value = blend(ahead.value, back.value)
    doubt = np.minimum(np.abs(ahead.value - back.value)[:-1], blend(*misses)) + blend(*doubts)
    doubt += _DETOUR * blend(_detour(ahead, way), _detour(back, 1 - way))
    gap = np.array(
        [np.fmin.reduce(np.abs(np.subtract(c.objectives or v, v)), None) for c, v in zip(cases, value, strict=True)]
    )
    allowed = np.maximum(_SHARE_OF_GAP * np.fmin(gap, np.abs(value)), _SHARE_OF_OPTIMUM * np.abs(value))
    if not (doubt <= allowed).all():
        return None
    parts = zip(value, blend(ahead.variables, back.variables), blend(ahead.multipliers, back.multipliers), strict=True)
    return [Optimum(each, Solution(variables, multipliers), False) for each, variables, multipliers in parts]


def _detour(side: Prediction, way: Floats) -> Floats:
    """The second-order term of the part of each move that is not along the way to the other solved step."""
    moves, responses = (rows[:-1] - way[:, None] * rows[-1] for rows in (side.moves, side.responses))
    return np.abs((moves * responses).sum(axis=1)) / 2
