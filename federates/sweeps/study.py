"""A sweep: every combination of some keys' values."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from federates.sweeps.plan import Plan, combinations
from federates.sweeps.report import write_report
from federates.sweeps.runner import running
from rtopf.scenario.load import Source, scenario_name


def sweep(
    scenario: Source,
    vary: Mapping[str, Iterable[Any]],
    *,
    out: str | os.PathLike[str],
    settings: Mapping[str, Any] | None = None,
    seeds: int = 1,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """Run `scenario` for every combination of `vary`, which maps dotted keys to lists of values.

    Returns the table of sweep.csv: a row a run, with the varied keys, `seed`, `status`, `cause` and the figures
    of the summary. A run that fails is a row. Runs that `out` already holds are not repeated. `jobs` runs go at
    a time, here or on the Dask cluster at the address `scheduler`.

    Raises `rtopf.InputError`, before the first run, if any point is invalid.
    """
    points = Plan(scenario, settings, seeds).points(combinations(vary))
    with running(points, out, jobs, scheduler, progress) as runner:
        table = runner.run(points)
        write_report(runner.store.path, scenario_name(scenario), list(vary), table, points[0].scenario)
    return table
