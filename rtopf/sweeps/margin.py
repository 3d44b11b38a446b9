"""The delay margin: the largest delay at which every seed meets the criteria."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from rtopf.errors import InputError
from rtopf.sweeps.plan import Plan, combinations, in_a_cell
from rtopf.sweeps.runner import Runner
from rtopf.sweeps.search import Search, judge

_RUNGS = 6
_FINEST_S = 0.001


class Margins:
    """A search of `key` for each combination of `vary`."""

    def __init__(
        self, plan: Plan, vary: Mapping[str, Iterable[Any]], key: str, criteria: dict[str, float], up_to_s: float,
        tolerance_s: float,
    ):  # fmt: skip
        _check(criteria, key, vary, up_to_s, tolerance_s)
        self._plan, self._key, self.criteria, self.tolerance_s = plan, key, criteria, tolerance_s
        self._cases = combinations(vary)
        self._searches = [Search(tolerance_s) for _ in self._cases]
        # Every rung is run, also past the first failure, since only that can show a response that is not monotone.
        ladder = [0.0, *(round(up_to_s / 2**k, 5) for k in reversed(range(_RUNGS)))]
        self._ladder = [(k, delay_s) for k in range(len(self._cases)) for delay_s in ladder]
        self.first_points = plan.points([self._cases[k] | {key: delay_s} for k, delay_s in self._ladder])
        if any(column.startswith("gap") for column in criteria) and not all(
            p.scenario.evaluation.every for p in self.first_points
        ):
            raise InputError("evaluation.every: a criterion on the gap needs the optimum. Set it above 0.")

    def search(self, runner: Runner) -> None:
        wanted, points, seeds = self._ladder, self.first_points, self._plan.seeds
        while wanted:
            table = runner.run(points)
            for row, (k, delay_s) in enumerate(wanted):
                self._searches[k].verdicts[delay_s] = judge(table.iloc[row * seeds : (row + 1) * seeds], self.criteria)
            wanted = [(k, s.next_delay_s) for k, s in enumerate(self._searches) if s.next_delay_s is not None]
            points = self._plan.points([self._cases[k] | {self._key: delay_s} for k, delay_s in wanted])
        runner.folder.write_table("margins.csv", self.table)

    @property
    def table(self) -> pd.DataFrame:
        pairs = zip(self._cases, self._searches, strict=True)
        return pd.DataFrame([{k: in_a_cell(v) for k, v in case.items()} | search.result() for case, search in pairs])


def _check(criteria: dict[str, float], key: str, vary: Mapping[str, Any], up_to_s: float, tolerance_s: float) -> None:
    if key in vary:
        raise InputError(f"{key} is the key that is searched. Take it out of --vary.")
    if "seed" in vary:
        raise InputError("seed: a margin is for the worst seed. Give their number with --seeds.")
    if not all(0 <= limit < math.inf for limit in criteria.values()):
        raise InputError("--max-gap and the other maxima must be numbers from 0 up.")
    if not _FINEST_S <= tolerance_s <= up_to_s < math.inf:
        raise InputError(f"--tolerance must lie between {_FINEST_S} s and --up-to.")
