"""The congestion table of docs/performance.md: learnt margins beside fixed ones. It needs the `benchmark` extra.

    python benchmarks/congestion.py --out results/congestion --rts RTS_GMLC.m

The same command resumes.
"""

import argparse
from pathlib import Path

import pandas as pd
from trials import network_file

import federates
import rtopf

CASES = ("39_epri", "118_ieee", "162_ieee_dtc", "240_pserc")
RAMP = {"time.duration_s": 1200, "loads.profile": {"points": [[0, 0.88], [1200, 0.92]], "base": 1}}
FIXED = (0.01, 0.02, 0.03, 0.05, 0.075, 0.1)
FROM_S, MOST_PCT, MOST_POINTS = 180, 2, 3


def figures(folder: Path) -> dict[str, float]:
    results = rtopf.load_results(folder)
    segments, steps = (table[table.time_s >= FROM_S] for table in (results.segments, results.steps))
    return {
        "time": 100 * segments.held_s[~(segments.loading_violation_pct <= 0.1)].sum() / segments.held_s.sum(),
        "most": segments.loading_violation_pct.max(),
        "vm": segments.vm_violation_pu.max(),
        "cost": 100 * (steps.gap_generation + steps.gap_curtailment).sum() / steps.optimum_cost.sum(),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--rts", help="RTS_GMLC.m")
    parser.add_argument("--case", action="append", choices=CASES, help="default: all")
    parser.add_argument("--learnt-only", action="store_true")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--jobs", type=int)
    given = parser.parse_args()
    networks = {name.split("_")[0]: network_file(name) for name in given.case or CASES}

    def row(name: str, network: str, margin: float | str) -> bool:
        """Of the worst seed. Returns whether the overloads are within the bounds."""
        settings = RAMP | {"network": network, "meters.flows": "limited"}
        settings |= {"controller.limits": "hard", "controller.margin": margin}
        runs = federates.sweep("realistic", {}, out=given.out, settings=settings, seeds=given.seeds, jobs=given.jobs)
        worst = pd.DataFrame([figures(given.out / folder) for folder in runs.folder]).max()
        print(f"| {name} | {margin} | {' | '.join(f'{value:.2g}' for value in worst)} |", flush=True)
        return worst["time"] <= MOST_PCT and worst["most"] <= MOST_POINTS

    print(
        "| case | margin | overloaded, % of the time | by at most, points | voltage, pu | cost, % |\n"
        + "|---" * 6
        + "|"
    )
    for name, network in (networks | ({"RTS-GMLC": given.rts} if given.rts else {})).items():
        row(name, network, "auto")
        any(row(name, network, margin) for margin in (() if given.learnt_only else FIXED))


if __name__ == "__main__":
    main()
