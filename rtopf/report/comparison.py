"""A page that sets runs side by side."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rtopf.evaluation.summary import LABELS
from rtopf.report import words
from rtopf.report.chart import Chart
from rtopf.report.page import Link, Section, write_page
from rtopf.report.traces import Traces
from rtopf.report.verdict import verdict
from rtopf.runs.results import Results
from rtopf.scenario.load import map_files
from rtopf.scenario.schema import Scenario
from rtopf.sweeps.plan import DECIDE_THE_OPTIMA, shown


def write_comparison(runs: Sequence[Results], path: Path) -> tuple[list[Section], list[str], list[str]]:
    """Returns its sections, its verdict and its alerts."""
    above = os.path.commonpath([run.path.resolve().parent for run in runs])
    names = [str(run.path.resolve().relative_to(above)) for run in runs]
    terms = words.Terms.of(*runs)
    traces = [Traces(run, terms) for run in runs]
    share = "" if terms.objective and any(run.summary["gap_share_misleads"] for run in runs) else "_pct"
    unit = "%" if share else terms.names["unit"]

    settings = [dict(_flat(_with_every_key(run.scenario))) for run in runs]
    keys = dict.fromkeys(key for each in settings for key in each)
    differing = [key for key in keys if len({each.get(key) for each in settings}) > 1]
    alerts = [f"{name}: {alert}" for name, run in zip(names, runs, strict=True) for alert in words.alerts(run)]
    if unlike := [key for key in differing if key.partition(".")[0] in DECIDE_THE_OPTIMA]:
        alerts.insert(0, f"These runs do not solve the same problem: they differ in {', '.join(unlike)}.")

    rows: list[list[str | Link]] = [[key, *(each.get(key, "") for each in settings)] for key in differing]
    sections = [
        Section("What differs", "" if rows else "Their scenarios are the same.", header=["Key", *names], rows=rows)
    ]
    for title, label, column, spiky in (
        ("Largest voltage violation", "Violation, pu", "vm_violation_peak_pu", True),
        ("Largest overload", "Overload, points", "loading_violation_peak_pct", True),
        ("Gap, weighted over the step", f"Gap to the optimum, {unit}", f"gap_time_weighted{share}", True),
        ("Largest gap", f"Gap to the optimum, {unit}", f"gap_peak{share}", True),
        ("Time from a measurement to its command's effect", "Round trip, s", "round_trip_s", False),
        ("Load", f"Total load, {terms.names['power']}", "load_mw", False),
    ):
        chart = _overlay(traces, names, label, column)
        if any((abs(each.values) > 0).any() for each in chart.lines) or column == "load_mw":
            sections.append(Section(title, figure=replace(chart, spiky=spiky)))
    shown_keys = {key for run in runs for key in words.worth_showing(run.summary)}
    rows = [
        [terms.label(key), *(words.cell(terms, key, run.summary[key]) for run in runs)]
        for key in LABELS
        if key in shown_keys
    ]
    sections.append(Section("Summary", header=["", *names], rows=rows))
    for name, run in zip(names, runs, strict=True):
        items = [f"{answer.topic}: {'. '.join((answer.headline, *answer.details))}." for answer in verdict(run)]
        sections.append(Section(f"Verdict on {name}", items=items))
    lead = _verdict(names, runs, terms, share, unit)
    write_page(path, f"Real-time OPF: {' beside '.join(names)}", lead, alerts, sections)
    return sections, lead, alerts


def _overlay(traces: list[Traces], names: list[str], label: str, column: str) -> Chart:
    lines, spans = [], [each.chart("", "", []) for each in traces]
    for k, (name, each) in enumerate(zip(names, traces, strict=True)):
        steps, own = each.results.steps, column
        if each.results.summary["format_version"] == 1:
            own = column.replace("_peak", "")
            steps = steps[steps[own].notna()]
        lines.append(each.column(name, steps, own, k))
    span_s = min(each.span_s[0] for each in spans), max(each.span_s[1] for each in spans)
    return Chart(column, label, lines, span_s, [spell for each in spans for spell in each.unsolved_s])


def _verdict(names: list[str], runs: Sequence[Results], terms: words.Terms, share: str, unit: str) -> list[str]:
    sentences, unit = [], unit if unit == "%" else f" {unit}"
    for key, what, suffix in (
        ("unsolved_s", "The time with no power-flow solution", " s"),
        ("loading_violation_max_pct", "The largest overload", " points"),
        ("vm_violation_max_pu", "The largest voltage violation", " pu"),
        (f"cost_above_optimum{share}", "The cost above the optimum's", unit),
        (f"gap_time_weighted{share}", "The time-weighted gap", unit),
        (f"gap_peak{share}", "The largest gap", unit),
    ):
        known = sorted(
            (run.summary[key], name) for name, run in zip(names, runs, strict=True) if run.summary[key] is not None
        )
        if any(value for value, _ in known):
            sentences.append(
                f"{what} was {', '.join(f'{terms.shown(key, value)}{suffix} in {name}' for value, name in known)}."
            )
    return sentences


def _with_every_key(scenario: dict[str, Any]) -> dict[str, Any]:
    """Also those that came after its release. Files count by their names alone."""
    return map_files(Scenario.model_validate(scenario).as_dict(), lambda name: Path(name).name)


def _flat(section: dict[str, Any], above: str = "") -> Iterator[tuple[str, str]]:
    for key, value in section.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{above}{key}.")
        else:
            yield f"{above}{key}", shown(value)
