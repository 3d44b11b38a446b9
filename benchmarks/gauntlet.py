"""Every method with its default settings, on networks and ramps of many kinds. It needs the `benchmark` extra.

    python benchmarks/gauntlet.py --cache results/optima

A row is the worst of a case's four ramps under both kinds of balancing. Early resets are counted, and not served.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from rtopf.runs.worker import ONE_THREAD

os.environ.update(ONE_THREAD)  # before numpy loads

COLUMNS = {
    "mean": "mean gap, %",
    "median": "median, %",
    "largest": "largest gap, %",
    "vm": "voltage, pu",
    "loading": "loading, points",
    "slack": "slack, MVA",
    "unsolved": "unsolved",
    "resets": "early resets",
    "infeasible": "limits not met",
    "work": "factorisations",
    "most_work": "at most",
}


def rows(trial, methods, settings, cache):
    import trials

    optimum, is_ramp = trials.optima(trial, cache), trial.what in trials.RAMPS
    return [
        {"method": method, "case": trial.case if is_ramp else f"{trial.case}, {trial.what}"}
        | trials.run(trial, trials.METHODS[method] | {"grid.balancing": balancing} | settings, optimum)
        for method in methods
        for balancing in ("slack", "shared")[: 2 if is_ramp or "events" in trial.settings else 1]
    ]


def main() -> None:
    import pandas as pd
    import trials
    from tqdm import tqdm

    from rtopf.scenario.load import parse_setting

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", action="append", choices=trials.METHODS, help="default: all")
    parser.add_argument("--case", action="append", help="such as 118 or feeder; default: all")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="a key that leaves the optimum as it is"
    )
    parser.add_argument("--cache", type=Path, help="a folder that keeps the optima")
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    if given.cache:
        given.cache.mkdir(parents=True, exist_ok=True)
    chosen = [t for t in (*trials.ramps(), *trials.feeders(), *trials.events()) if t.case in (given.case or [t.case])]
    methods = given.method or list(trials.METHODS)
    one = partial(rows, methods=methods, settings=dict(map(parse_setting, given.set)), cache=given.cache)
    with ProcessPoolExecutor(given.jobs) as pool:
        done = tqdm(pool.map(one, chosen), total=len(chosen), unit="trial")
        table = pd.DataFrame([row for each in done for row in each])
    for method in methods:
        worst = table[table.method == method].groupby("case", sort=False)[list(COLUMNS)].max()
        print(f"\n| `{method}` | {' | '.join(COLUMNS.values())} |\n|{'---|' * (len(COLUMNS) + 1)}")
        for case, row in worst.iterrows():
            print(f"| {case} | {' | '.join(f'{value:.0f}' if value >= 10 else f'{value:.2g}' for value in row)} |")


if __name__ == "__main__":
    main()
