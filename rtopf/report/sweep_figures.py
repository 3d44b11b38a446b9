"""A sweep's figures. Where any seed lost the grid or failed, no gap is drawn: a mark stands in its place."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from rtopf.report.chart import ALARM, COLOURS
from rtopf.report.print_figures import plain
from rtopf.sweeps.plan import shown
from rtopf.sweeps.search import is_lost

_PANELS = {
    "violation_time_pct": "Time in violation, %",
    "loading_violation_max_pct": "Largest overload, points",
    "vm_violation_max_pu": "Largest voltage violation, pu",
    "cost_above_optimum_pct": "Cost above the optimum's, %",
    "curtailed_pct": "Curtailment, %",
    "gap_time_weighted_pct": "Time-weighted gap, %",
    "gap_peak_pct": "Largest gap, %",
    "unsolved_steps": "Unsolved steps",
}
_NEVER = {
    "violation_time_pct": "no violation",
    "loading_violation_max_pct": "no overload",
    "vm_violation_max_pu": "no voltage violation",
    "curtailed_pct": "no curtailment",
    "unsolved_steps": "no unsolved step",
}
_AXES = {
    "links.delay_s": "One-way delay, s",
    "links.jitter_s": "Jitter, s",
    "links.loss": "Share of messages lost",
    "links.peer.delay_s": "Delay between areas, s",
    "controller.compute_time_s": "Computing time, s",
    "controller.interval_s": "Update interval, s",
    "slow_opf.period_s": "Reset period, s",
}
_MARKERS, _LINES = "osD^v", ("-", "--", ":")
_MOST_MAPS = 12


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(_lost=is_lost(table), _failed=table.status != "completed")


def numeric_keys(table: pd.DataFrame, keys: Sequence[str]) -> list[str]:
    return [key for key in keys if table[key].dtype.kind in "if" and table[key].nunique() > 1]


def response(table: pd.DataFrame, keys: Sequence[str], criteria: Mapping[str, float]) -> Figure:
    """Against the first numeric key, with a curve for each combination of the others. A panel of zeros is left out."""
    across = (numeric_keys(table, keys) or keys)[0]
    names = None if numeric_keys(table, [across]) else list(dict.fromkeys(table[across].map(shown)))
    x = table[across] if names is None else table[across].map(shown).map(names.index)
    table = _marked(table).assign(_x=x)
    curves = list(_groups(table, [key for key in keys if key != across]))
    zeros = [column for column in _NEVER if table[column].max() == 0]
    drawn = [column for column in _PANELS if column not in zeros and table[column].notna().any()]
    drawn = drawn or ["unsolved_steps"]
    high = -(-len(drawn) // 3)
    figure = Figure(figsize=(10, 0.6 + 2.8 * high + 0.11 * len(curves)), layout="constrained")
    panels = {column: figure.add_subplot(high, -(-len(drawn) // high), k + 1) for k, column in enumerate(drawn)}
    legend = []
    for k, (label, rows) in enumerate(curves):
        style: dict[str, Any] = {
            "color": COLOURS[k % len(COLOURS)],
            "marker": _MARKERS[k % 5],
            "ls": "" if names else _LINES[k // 8 % 3],
            "ms": 6 if names else 3.5,
        }
        for column, axes in panels.items():
            _curve(axes, rows, column, style, height=1.02 + 0.045 * (k % 6))
        legend += [Line2D([], [], label=plain(label), **style)] * bool(label)
    for column, axes in panels.items():
        axes.set(xlabel=_AXES.get(across, plain(across)), ylabel=_PANELS[column])
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(color="0.93")
        if column in criteria:
            axes.axhline(criteria[column], color="0.3", lw=0.8, ls="--")
        _scale_x(axes, np.unique(x), names)
        _scale_y(axes, column, table[column][~table._lost].dropna())
    for marker, label, present in (("x", "grid lost", table._lost), ("$?$", "run failed", table._failed)):
        legend += [Line2D([], [], color="0.2", marker=marker, ls="", label=label)] * bool(present.any())
    legend += [Line2D([], [], color="0.3", lw=0.8, ls="--", label="criterion")] * bool(criteria.keys() & panels)
    legend += [Line2D([], [], ls="", label=f"{_NEVER[column]} in any run") for column in zeros]
    if legend:
        figure.legend(handles=legend, loc="outside lower center", ncols=3, frameon=False, fontsize="small")
    return figure


def _curve(axes: Axes, rows: pd.DataFrame, column: str, style: dict, height: float) -> None:
    """The median over seeds in their range; for unsolved steps, the worst seed."""
    by_x = rows.groupby("_x")
    lost, failed = by_x._lost.any(), by_x._failed.any()
    spread = by_x[column].agg(["min", "median", "max"])
    if column != "unsolved_steps":
        spread.loc[lost | failed] = np.nan
    axes.plot(spread.index, spread["max" if column == "unsolved_steps" else "median"], lw=1.2, **style)
    if style["ls"]:
        axes.fill_between(spread.index, spread["min"], spread["max"], color=style["color"], alpha=0.18, lw=0)
    axes.vlines(spread.index, spread["min"], spread["max"], color=style["color"], alpha=0.4, lw=0.8)
    for marker, weight, where in (("x", 1.5, lost), ("$?$", 0.3, failed & ~lost)):
        if where.any():
            axes.plot(
                spread.index[where], np.full(where.sum(), height), ls="", marker=marker, mew=weight,
                color=style["color"], transform=axes.get_xaxis_transform(), clip_on=False,
            )  # fmt: skip


def _scale_y(axes: Axes, column: str, values: pd.Series) -> None:
    if column in _NEVER:
        top = max(axes.get_ylim()[1], 1 if column == "unsolved_steps" else 1e-3)
        axes.set_ylim(-0.03 * top, top)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=column == "unsolved_steps"))
    elif values.max() > 10 * values.min() > 0:
        axes.set_yscale("log")
        axes.yaxis.set(major_formatter="{x:g}", minor_formatter=NullFormatter())


def _scale_x(axes: Axes, values: np.ndarray, names: list[str] | None) -> None:
    if names is not None:
        axes.set_xticks(values, [plain(name[-24:]) for name in names], rotation=20 * (len(names) > 3))
        axes.set_xlim(-0.5, len(names) - 0.5)
        return
    positive = values[values > 0]
    if values[0] >= 0 and positive[-1] > 20 * positive[0]:
        axes.set_xscale("symlog", linthresh=positive[0], linscale=0.3)
    scale = axes.xaxis.get_transform()
    places = scale.transform(values.astype(float))
    span = places[-1] - places[0]
    axes.set_xlim(*scale.inverted().transform(np.array([places[0] - 0.04 * span, places[-1] + 0.04 * span])))
    ticks: list[int] = []
    for k in sorted(
        range(len(values)), key=lambda k: (0 < k < len(values) - 1, len(f"{values[k]:g}"), values[k] % 2)
    ):  # ends, then round ones
        ticks += [k] * all(abs(places[k] - places[other]) > 0.11 * span for other in ticks)
    axes.set_xticks(np.sort(values[ticks]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))


def heat_map(table: pd.DataFrame, keys: Sequence[str]) -> Figure | None:
    """The worst seed's gap over the first two numeric keys; a panel for each combination of the others."""
    if len(pair := numeric_keys(table, keys)[:2]) < 2:
        return None
    table = _marked(table)
    maps = list(_groups(table, [key for key in keys if key not in pair]))[:_MOST_MAPS]
    columns = min(len(maps), 2)
    figure = Figure(figsize=(1.5 + 4.25 * columns, 3.4 * -(-len(maps) // columns)), layout="constrained")
    gaps = table.gap_time_weighted_pct[~table._lost & (table.gap_time_weighted_pct > 0)]
    norm = LogNorm(gaps.min() / 1.01, gaps.max() * 1.01) if len(gaps) else LogNorm(0.01, 1)
    for k, (label, rows) in enumerate(maps):
        axes = figure.add_subplot(-(-len(maps) // columns), columns, k + 1)
        gap, lost, failed = (
            rows.groupby(pair[::-1])[column].max().unstack() for column in ("gap_time_weighted_pct", "_lost", "_failed")
        )
        image = axes.imshow(
            gap.mask(lost | failed).clip(lower=norm.vmin), colormaps["viridis"].with_extremes(bad="0.92"), norm,
            origin="lower", aspect="auto",
        )  # fmt: skip
        for (i, j), value in np.ndenumerate(gap.to_numpy()):
            if lost.iat[i, j] or failed.iat[i, j]:
                axes.text(j, i, "lost" if lost.iat[i, j] else "failed", color=ALARM, ha="center", va="center")
            elif max(gap.shape) <= 8 and not np.isnan(value):
                colour = "black" if value > 0 and norm(value) > 0.6 else "white"
                axes.text(j, i, f"{value:.2g}", color=colour, ha="center", va="center", fontsize="small")
        axes.set_xticks(range(gap.shape[1]), [f"{value:g}" for value in gap.columns])
        axes.set_yticks(range(gap.shape[0]), [f"{value:g}" for value in gap.index])
        axes.set(xlabel=_AXES.get(pair[0], plain(pair[0])), ylabel=_AXES.get(pair[1], plain(pair[1])))
        axes.set_title(plain(label), fontsize="medium")
    figure.colorbar(image, ax=figure.axes, label="Time-weighted gap, %, worst seed", format="{x:g}")
    return figure


def _groups(table: pd.DataFrame, keys: Sequence[str]) -> Iterator[tuple[str, pd.DataFrame]]:
    """The rows of each combination of `keys`, with a name for it."""
    if not keys:
        yield "", table
        return
    short = [key.removeprefix("controller.").removeprefix("links.") for key in keys]
    for _, rows in table.groupby([table[key].map(shown) for key in keys], sort=False):
        values = (shown(rows[key].tolist()[0])[-40:] for key in keys)
        pairs = zip(short, values, strict=True)
        yield ", ".join(value if key == "method" else f"{key} {value}" for key, value in pairs), rows
