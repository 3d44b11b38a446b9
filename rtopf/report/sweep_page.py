"""A sweep's report.html, and its figures as files."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import pandas as pd
from matplotlib.figure import Figure

from rtopf.report import sweep_figures as figures
from rtopf.report.page import Link, Section, write_page
from rtopf.report.words import number
from rtopf.scenario import yaml_text
from rtopf.scenario.schema import Scenario
from rtopf.sweeps import league
from rtopf.sweeps.folder import FIGURE_FORMATS
from rtopf.sweeps.margin import Margins
from rtopf.sweeps.plan import shown
from rtopf.sweeps.search import CRITERIA, is_lost, not_monotone

_COLUMNS = {
    "unsolved_steps": "Unsolved steps",
    "violation_time_pct": "Time in violation, %",
    "loading_violation_max_pct": "Overload, points",
    "vm_violation_max_pu": "Voltage violation, pu",
    "cost_above_optimum_pct": "Cost above the optimum's, %",
    "gap_time_weighted_pct": "Time-weighted gap, %",
    "gap_peak_pct": "Largest gap, %",
}


def write_report(
    folder: Path,
    name: str,
    keys: Sequence[str],
    table: pd.DataFrame,
    first: Scenario,
    warnings: list[str],
    margins: Margins | None = None,
) -> None:
    keys = [key for key in keys if key != "seed"]
    lead = (
        f"{len(table)} runs on the network {Path(first.network).name}, with seed{'s' * (table.seed.nunique() > 1)} "
        f"{', '.join(map(str, table.seed.unique()))}. The gap is how far the objective lies above that of a fully "
        "converged OPF, with every state weighted by how long it held."
    )
    sections = [_margins(margins)] if margins else []
    if league.KEY in keys and not margins:
        ranked = league.league(table, keys)
        sections.append(Section("League table", league.HOW, header=list(ranked), rows=ranked.to_numpy().tolist()))
    text = (
        "Lines are the median over the seeds, and bands their range; for unsolved steps the line is the worst seed. "
        "Where any seed lost the grid, that is, the power flow had no solution, a cross replaces the figure."
    )
    curves = figures.response(table, keys or ["seed"], margins.criteria if margins else {})
    sections.append(Section("Response", text, _saved(curves, folder / "response")))
    if not margins and (heat_map := figures.heat_map(table, keys)):
        sections.append(Section("Two keys at once", figure=_saved(heat_map, folder / "map")))
    ordered = table.sort_values([*keys[1:], keys[0], "seed"], kind="stable", key=_sortable) if margins else table
    rows = [_row(run, keys) for run in ordered.to_dict("records")]
    sections.append(Section("Runs", header=[*keys, "Seed", *_COLUMNS.values(), ""], rows=rows))
    sections.append(Section("Scenario of the first run", code=yaml_text.dump(first.as_dict())))
    write_page(
        folder / "report.html", f"Real-time OPF sweep: {name}", [lead], _alerts(table, margins) + warnings, sections
    )


def _sortable(column: pd.Series) -> pd.Series:
    return column.map(shown) if column.dtype == object else column


def _alerts(table: pd.DataFrame, margins: Margins | None) -> list[str]:
    alerts = []
    if lost := is_lost(table).sum():
        alerts.append(f"{lost} of {len(table)} runs lost the grid. Their gaps cover only the time with a solution.")
    if failed := (table.status != "completed").sum():
        alerts.append(f"{failed} of {len(table)} runs failed. The table of runs gives each cause.")
    if failures := (table.optimum_failures > 0).sum():
        alerts.append(f"{failures} of {len(table)} runs have steps with no optimum, which their gaps leave out.")
    return alerts + (not_monotone(margins.table) if margins else [])


def _margins(margins: Margins) -> Section:
    limits = "".join(
        f", and {CRITERIA[column][0]} of at most {limit:g}{CRITERIA[column][1]}"
        for column, limit in margins.criteria.items()
    )
    text = (
        f"The largest delay up to which every seed had no unsolved step{limits}, to within {margins.tolerance_s:g} s."
    )
    cells: list[list[str | Link]] = [
        [number(cell) if isinstance(cell, float) else shown(cell) for cell in row.values()]
        for row in margins.table.to_dict("records")
    ]
    own = ["Margin, s", "Fails at, s", "Limited by", "Worst seed", "Monotone", "Passed, s", "Failed, s"]
    return Section("Delay margins", text, header=[*margins.table.columns[: -len(own)], *own], rows=cells)


def _row(run: Mapping[str, Any], keys: Sequence[str]) -> list[str | Link]:
    last = Link("report", f"{run['folder']}/report.html") if run["status"] == "completed" else run["cause"]
    return [*(shown(run[key]) for key in (*keys, "seed")), *(number(run[column]) for column in _COLUMNS), last]


def _saved(figure: Figure, stem: Path) -> Figure:
    with matplotlib.rc_context({"pdf.fonttype": 42}):  # journals refuse Type 3 fonts
        for suffix in FIGURE_FORMATS:
            figure.savefig(stem.with_suffix(f".{suffix}"), dpi=300)
    return figure
