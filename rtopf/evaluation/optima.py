"""The reference: IPOPT's optimum of problem (4) under the true conditions of the evaluated steps."""

import os
from collections.abc import Iterable
from dataclasses import fields
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from rtopf.arrays import Complexes, Floats
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions
from rtopf.store.folder import Arrays, Folder, write_chunk

if TYPE_CHECKING:
    from rtopf.opf.solver import Opf

_VM_SCALE = 10.0


def controls(problem: Problem, v: Complexes, u: Floats) -> Floats:
    """√W x, row by row: the paper's x, scaled so that its length is the W-norm of (8)."""
    powers = u[..., problem.controls] * problem.network.base_mva / 100
    return np.concatenate((powers, _VM_SCALE * np.abs(v[..., problem.held_nodes])), axis=-1)


class Optima:
    """Each solve starts from the last, so the steps must come in order."""

    def __init__(self, problem: Problem):
        self._problem = problem

    @cached_property
    def _opf(self) -> "Opf":
        from rtopf.opf.solver import Opf

        return Opf(self._problem)

    def solve(self, steps: Iterable[int], conditions: Iterable[Conditions]) -> Arrays:
        """NaN where IPOPT fails."""
        from rtopf.opf.solver import OpfFailed

        problem, steps = self._problem, np.array(list(steps), dtype=int)
        optimum = np.full(len(steps), np.nan)
        x = np.full((len(steps), len(problem.controls) + len(problem.held_nodes)), np.nan)
        for k, given in enumerate(conditions):
            try:
                point = self._opf.solve(given)
            except OpfFailed:
                continue
            optimum[k], x[k] = problem.value(point, given), controls(problem, point.v, point.u)
        return {"step": steps, "optimum": optimum, "controls": x}

    def solve_chunk(self, folder: Folder, name: str, done: Iterable[int] = ()) -> None:
        """Write the optima of one trace file's evaluated steps, other than those `done`."""
        with np.load(folder.traces / name) as chunk:
            steps, given = chunk["evaluated_step"], [chunk[field.name] for field in fields(Conditions)]
        if len(rows := np.flatnonzero(~np.isin(steps, list(done)))):
            conditions = (Conditions(*(values[k] for values in given)) for k in rows)
            write_chunk(folder.optima / name, self.solve(steps[rows], conditions))


class Follower(Optima):
    """Solves beside a run, in a `Worker`. If the run is killed, it is also the one left to say so."""

    def __init__(self, problem: Problem, folder: Folder):
        super().__init__(problem)
        self._folder = folder
        if hasattr(os, "nice"):
            os.nice(5)

    def caught_up(self) -> None:
        """Answers once every earlier call is done."""

    def orphaned(self) -> None:
        summary = self._folder.read_summary()
        if summary["status"] == "running":
            self._folder.write_summary(summary | {"status": "interrupted", "cause": "the grid federate was killed."})
