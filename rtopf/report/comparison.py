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
from rtopf.runs.results import Results
from rtopf.scenario.load import map_files
from rtopf.scenario.schema import Scenario
from rtopf.sweeps.plan import DECIDE_THE_OPTIMA, shown


def write_comparison(runs: Sequence[Results], path: Path) -> tuple[list[Section], list[str], list[str]]:
    """Returns its sections, its verdict and its alerts."""
    above = os.path.commonpath([run.path.resolve().parent for run in runs])
    names = [str(run.path.resolve().relative_to(above)) for run in runs]
    traces, unit = list(map(Traces, runs)), words.terms(runs[0].summary)["unit"]
    same_unit = len({run.summary["objective"] for run in runs}) == 1
    share = "" if same_unit and any(run.summary["gap_share_misleads"] for run in runs) else "_pct"
    unit = "%" if share else unit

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
        ("Gap, weighted over the step", f"Gap to the optimum, {unit}", f"gap_time_weighted{share}", True),
        ("Gap at the step's end", f"Gap to the optimum, {unit}", f"gap{share}", True),
        ("Largest voltage violation", "Violation, pu", "vm_violation_peak_pu", True),
        ("Largest overload", "Overload, points", "loading_violation_peak_pct", True),
        ("Age of the command in force", "Age, s", "command_age_s", False),
        ("Load", "Total load, MW", "load_mw", False),
    ):
        chart = _overlay(traces, names, label, column)
        if any((abs(each.values) > 0).any() for each in chart.lines) or column == "load_mw":
            sections.append(Section(title, figure=replace(chart, spiky=spiky)))
    shown_keys = {key for run in runs for key in words.worth_showing(run.summary)}
    terms = words.terms(runs[0].summary if same_unit else {"objective": None})
    rows = [
        [label.format(**terms), *(words.number(run.summary[key]) for run in runs)]
        for key, label in LABELS.items()
        if key in shown_keys
    ]
    sections.append(Section("Summary", header=["", *names], rows=rows))
    for name, each in zip(names, traces, strict=True):
        sections.append(Section(f"Verdict on {name}", items=words.verdict(each.results.summary, each.start_s)))
    lead = _verdict(names, runs, f"gap_time_weighted{share}", unit)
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


def _verdict(names: list[str], runs: Sequence[Results], gap: str, unit: str) -> list[str]:
    sentences = []
    for key, what, suffix in (
        (gap, "The time-weighted gap", unit if unit == "%" else f" {unit}"),
        ("vm_violation_max_pu", "The largest voltage violation", " pu"),
        ("unsolved_s", "The time with no power-flow solution", " s"),
    ):
        known = sorted(
            (run.summary[key], name) for name, run in zip(names, runs, strict=True) if run.summary[key] is not None
        )
        if any(value for value, _ in known):
            sentences.append(
                f"{what} was {', '.join(f'{words.number(value)}{suffix} in {name}' for value, name in known)}."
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
