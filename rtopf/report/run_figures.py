"""The figures of one run."""

import json
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MultipleLocator

from rtopf.report.page import ALARM, COLOURS
from rtopf.report.words import terms
from rtopf.results import Results
from rtopf.scenario.clock import parse_start
from rtopf.store.chunks import chunks
from rtopf.store.folder import Folder

_TICKS_S = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200, 86400)
_MOST_BUSES = 7


def loads(results: Results) -> Figure:
    figure, axes = _canvas(results, "Total load, MW")
    axes.plot(_clock(results, results.steps), results.steps.load_mw, color=COLOURS[0])
    return _finished(figure, axes)


def gap(results: Results) -> Figure:
    share = "" if results.summary["gap_share_misleads"] else "_pct"
    figure, axes = _canvas(results, f"Gap to the optimum, {'%' if share else terms(results.summary)['unit']}")
    steps = results.steps[results.steps.optimum.notna()]
    for column, label, colour in (
        (f"gap_time_weighted{share}", "weighted over the step", 1),
        (f"gap{share}", "at the step's end", 0),
    ):
        axes.plot(_clock(results, steps), steps[column], lw=0.8, color=COLOURS[colour], label=label)
    gaps = steps[[f"gap{share}", f"gap_time_weighted{share}"]].stack()
    if len(gaps) and gaps.max() > 30 * (usual := max(gaps.abs().quantile(0.25), 1e-6)):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(usual)), linscale=0.4)
        axes.set_ylim(min(1.5 * gaps.min(), 0), 1.5 * gaps.max())
        axes.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    events = results.events
    span: dict[str, Any] = {"transform": axes.get_xaxis_transform(), "clip_on": False}
    if len(sent := _clock(results, events[events.event == "reset_sent"])):
        axes.vlines(sent, 0, 1, color="0.6", lw=0.7, ls=":", label="reset sent", **span)
    if len(taken := _clock(results, events[events.event == "reset_taken"])):
        axes.plot(taken, np.ones(len(taken)), "v", color=COLOURS[2], ms=5, label="reset taken", **span)
    return _finished(figure, axes)


def voltages(results: Results) -> tuple[Figure, int]:
    """With the number of buses that left their limits."""
    figure, axes = _canvas(results, "Voltage, pu")
    folder = Folder(results.path)
    layout = json.loads(folder.layout.read_bytes())
    limits = np.array([layout["vm_min_pu"], layout["vm_max_pu"]])
    worst = np.zeros(limits.shape[1])
    for chunk in chunks(folder.traces):
        if "vm_violation_by_bus" in chunk:
            worst = np.fmax(worst, chunk["vm_violation_by_bus"])
        else:  # format 1
            vm = chunk["vm_pu"]
            worst = np.fmax(worst, np.fmax.reduce(np.fmax(limits[0] - vm, vm - limits[1]), initial=0))
    outside = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > 1e-6)]
    shown = outside[:_MOST_BUSES]
    band = results.segments.groupby("time_s", as_index=False).agg({"vm_min_pu": "min", "vm_max_pu": "max"})
    axes.fill_between(_clock(results, band), band.vm_min_pu, band.vm_max_pu, color="0.9", lw=0, label="all buses")
    if len(shown):
        traces = pd.concat(pd.DataFrame(c["vm_pu"][:, shown]).assign(time_s=c["time_s"]) for c in chunks(folder.traces))
        for k, bus in enumerate(shown):
            axes.plot(
                _clock(results, traces), traces[k], lw=0.9, color=COLOURS[k], label=f"bus {layout['bus_ids'][bus]}"
            )
    drawn = np.unique(limits[:, shown]) if len(shown) else np.median(limits, axis=1)
    for k, limit in enumerate(drawn):
        axes.axhline(limit, color="0.3", lw=0.8, ls="--", label=None if k else "limits")
    return _finished(figure, axes), len(outside)


def estimate_error(results: Results, name: str, unit: str) -> Figure:
    """`name` is vm or load."""
    figure, axes = _canvas(results, f"Error, {'MVA' if unit == 'mva' else unit}")
    rows = results.estimates
    for column, label, colour in ((f"{name}_error_max_{unit}", "worst bus", 1), (f"{name}_error_{unit}", "rms", 0)):
        axes.plot(_clock(results, rows), rows[column], lw=0.8, color=COLOURS[colour], label=label)
    if name == "vm" and (noise := results.scenario["imperfections"]["vm_noise_pu"]):
        axes.axhline(noise, color="0.3", lw=0.8, ls="--", label="one meter's noise")
    axes.set_ylim(bottom=0)
    return _finished(figure, axes)


def charge(results: Results) -> Figure:
    figure, axes = _canvas(results, "State of charge, %")
    table = results.device("soc_percent")
    for k, name in enumerate(table):
        label = name if len(table.columns) <= len(COLOURS) else None
        axes.plot(_clock(results, table.reset_index()), table[name], lw=1, color=COLOURS[k % len(COLOURS)], label=label)
    axes.set_ylim(-2, 102)
    return _finished(figure, axes)


def updates(results: Results) -> Figure:
    figure, axes = _canvas(results, "Update time, ms")
    rows = results.events[results.events.event == "update"]
    axes.plot(_clock(results, rows), pd.to_numeric(rows.value, errors="coerce"), ".", ms=2, color=COLOURS[0])
    axes.set_ylim(bottom=0)
    return _finished(figure, axes)


def tracking(results: Results) -> Figure:
    figure, axes = _canvas(results, "Distance, pu of 100 MVA")
    steps = results.steps[results.steps.optimum.notna()]
    axes.plot(_clock(results, steps), steps.tracking_error, color=COLOURS[0], lw=1, label="from the optimum")
    axes.plot(_clock(results, steps), steps.optimum_drift, color=COLOURS[1], lw=1, label="drift in a step")
    if (steps.optimum_drift > 0).any():
        axes.set_yscale("log")
    return _finished(figure, axes)


def _clock(results: Results, table: pd.DataFrame) -> np.ndarray:
    return table.time_s.to_numpy() + parse_start(results.scenario["time"]["start"])[1]


def _canvas(results: Results, label: str) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(9, 3))
    axes, steps, step_s = (figure.add_axes((0.1, 0.17, 0.69, 0.78)), results.steps, results.scenario["time"]["step_s"])
    clock = _clock(results, steps)
    length_s = len(steps) * step_s
    tick_s = next((tick for tick in _TICKS_S if tick >= length_s / 8), 86400 * np.ceil(length_s / 8 / 86400))

    def time_of_day(seconds: float, _: object) -> str:
        days, rest = divmod(round(seconds), 86400)
        text = f"{rest // 3600:02d}:{rest // 60 % 60:02d}" + (f":{rest % 60:02d}" if tick_s < 60 else "")
        return f"day {days + 1}" if days and not rest else text

    axes.set(xlabel="Time of day", ylabel=label, xlim=(clock[0], clock[0] + length_s))
    axes.xaxis.set(major_locator=MultipleLocator(tick_s), major_formatter=FuncFormatter(time_of_day))
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(axis="y", color="0.93")
    axes.set_axisbelow(True)
    edges = np.flatnonzero(np.diff(np.concatenate(([0], ~steps.solved, [0])))).reshape(-1, 2)
    if len(edges):
        spells = [(clock[first], (last - first) * step_s) for first, last in edges]
        axes.broken_barh(
            spells, (0, 1), transform=axes.get_xaxis_transform(), color=ALARM, alpha=0.2, label="no solution"
        )
    return figure, axes


def _finished(figure: Figure, axes: Axes) -> Figure:
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize="small")
    return figure
