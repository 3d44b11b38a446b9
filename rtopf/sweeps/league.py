"""The league table of a sweep over `controller.method`."""

from collections.abc import Sequence

import pandas as pd

from rtopf.sweeps.plan import shown

KEY = "controller.method"
FIGURES = {
    "unsolved_steps": "Unsolved steps",
    "violation_time_pct": "In violation, % of time",
    "vm_violation_max_pu": "Voltage, pu",
    "vm_excess_pu_s": "Voltage, pu s",
    "loading_violation_max_pct": "Overload, points",
    "cost_above_optimum_pct": "Extra cost, %",
    "curtailed_pct": "Curtailed, %",
    "gap_time_weighted_pct": "Gap, %",
    "update_ms_mean": "Update, ms",
}
HOW = (
    "A cell is the median over the seeds, with their range. Methods are ranked by failed runs, unsolved steps, and "
    "then the time-weighted gap, which adds the penalties for violations to the cost. Extra cost is above the "
    "optimum's; passing a limit can make it negative."
)
_RANKED_BY = ["unsolved_steps", "gap_time_weighted_pct", "violation_time_pct"]


def league(table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """As text: a row for each method, best first, within each combination of the other keys."""
    others = [key for key in keys if key not in (KEY, "seed")]
    table = table.assign(**{key: table[key].map(shown) for key in others}, failed=table.status != "completed")
    rows = []
    for _, group in table.groupby(others, sort=False) if others else [((), table)]:
        methods = group.groupby(KEY, sort=False)
        order = methods[_RANKED_BY].mean().assign(failed=methods.failed.sum()).sort_values(["failed", *_RANKED_BY])
        for rank, method in enumerate(order.index, 1):
            runs = methods.get_group(method)
            row = {key: runs[key].iloc[0] for key in others} | {"Rank": str(rank), "Method": method}
            row |= {"Failed runs": str(runs.failed.sum())} if table.failed.any() else {}
            rows.append(row | {name: _spread(runs[key][~runs.failed]) for key, name in FIGURES.items()})
    empty = [name for key, name in FIGURES.items() if not table[key].fillna(0).any() and "violation" not in key]
    return pd.DataFrame(rows).drop(columns=empty)


def _spread(values: pd.Series) -> str:
    if values.isna().all():
        return "-"
    least, median, most = (f"{float(f'{value:.3g}'):g}" for value in values.dropna().quantile([0, 0.5, 1]))
    return median if least == most else f"{median} ({least} to {most})"
