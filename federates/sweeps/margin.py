"""The delay margin: the largest delay at which every seed meets the criteria."""

import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from federates.sweeps.plan import Plan, combinations
from federates.sweeps.report import Margins, write_report
from federates.sweeps.runner import running
from federates.sweeps.search import Search, judge
from rtopf.errors import InputError
from rtopf.scenario.load import Source, scenario_name

_RUNGS = 6
_FINEST_S = 0.001


def delay_margin(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]] | None = None,
    *,
    out: str | os.PathLike[str],
    max_gap_pct: float | None = None,
    max_peak_gap_pct: float | None = None,
    max_violation_pu: float | None = None,
    key: str = "links.delay_s",
    up_to_s: float = 64.0,
    tolerance_s: float = 0.5,
    settings: Mapping[str, Any] | None = None,
    seeds: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Search `key` from 0 to `up_to_s`, for each combination of `vary`. The other arguments are `sweep`'s.

    A run passes if its power flow always has a solution, and its time-weighted gap, largest gap and largest
    voltage violation are within the maxima given. Returns the table of margins.csv: the varied keys, `margin_s`
    (NaN if 0 fails), `fails_at_s` (within `tolerance_s` of it; NaN if nothing fails), `limited_by`, `worst_seed`
    and `monotone`.
    """
    maxima = {"gap_time_weighted_pct": max_gap_pct, "gap_max_pct": max_peak_gap_pct}
    maxima |= {"vm_violation_max_pu": max_violation_pu}
    criteria = {column: limit for column, limit in maxima.items() if limit is not None}
    vary = vary or {}
    _check(criteria, key, vary, up_to_s, tolerance_s)
    plan, cases = Plan(scenario, settings, seeds), combinations(vary)
    searches = [Search(tolerance_s) for _ in cases]
    # Every rung is run, also past the first failure, since only that can show a response that is not monotone.
    ladder = [0.0, *(round(up_to_s / 2**k, 5) for k in reversed(range(_RUNGS)))]
    wanted = [(k, delay_s) for k in range(len(cases)) for delay_s in ladder]
    points = plan.points([cases[k] | {key: delay_s} for k, delay_s in wanted])
    if criteria.keys() - {"vm_violation_max_pu"} and not all(p.scenario.evaluation.every for p in points):
        raise InputError("evaluation.every: a criterion on the gap needs the optimum. Set it above 0.")

    with running(points, out, jobs, scheduler, progress) as runner:
        while wanted:
            table = runner.run(points)
            for row, (k, delay_s) in enumerate(wanted):
                searches[k].verdicts[delay_s] = judge(table.iloc[row * seeds : (row + 1) * seeds], criteria)
            wanted = [(k, s.next_delay_s) for k, s in enumerate(searches) if s.next_delay_s is not None]
            points = plan.points([cases[k] | {key: delay_s} for k, delay_s in wanted])
        table = runner.store.table(runner.points)
        labels = table.iloc[: len(cases) * len(ladder) * seeds : len(ladder) * seeds][list(vary)]
        margins = labels.reset_index(drop=True).join(pd.DataFrame([search.result() for search in searches]))
        runner.store.write_table("margins.csv", margins)
        found = Margins(margins, criteria, tolerance_s)
        write_report(runner.store.path, scenario_name(scenario), [key, *vary], table, runner.points[0].scenario, found)
    return margins


def _check(criteria: dict[str, float], key: str, vary: Mapping[str, Any], up_to_s: float, tolerance_s: float) -> None:
    if key in vary:
        raise InputError(f"{key} is the key that is searched. Take it out of --vary.")
    if "seed" in vary:
        raise InputError("seed: a margin is for the worst seed. Give their number with --seeds.")
    if not all(0 <= limit < math.inf for limit in criteria.values()):
        raise InputError("--max-gap, --max-peak-gap and --max-violation must be numbers from 0 up.")
    if not _FINEST_S <= tolerance_s <= up_to_s < math.inf:
        raise InputError(f"--tolerance must lie between {_FINEST_S} s and --up-to.")
