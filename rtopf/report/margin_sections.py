"""The report's sections on learnt margins."""

import pandas as pd

from rtopf.report.chart import Line, line
from rtopf.report.page import Link, Section
from rtopf.report.traces import MOST_LINES, Traces
from rtopf.report.words import number


def margin_sections(traces: Traces) -> list[Section]:
    results, terms = traces.results, traces.terms
    if (branches := results.branch("margin_percent")).empty:
        return []
    buses = results.bus("margin_low_pu").clip(lower=results.bus("margin_high_pu"))
    slacks = terms.scale("margin_mw") * results.device("margin_mw").clip(lower=results.device("margin_mvar"))
    kinds = {
        "Branch": (branches, results.branch("margin_cost"), "points", "{}"),
        "Voltage": (buses, results.bus("margin_cost"), "pu", "bus {}"),
        "Slack": (slacks, results.device("margin_cost"), "{power} or {reactive}".format(**terms.names), "{}"),
    }
    sections: list[Section] = []
    totals: list[Line] = []
    for kind, (margins, costs, unit, label) in kinds.items():
        dearest, clock_s = _dearest(costs), margins.index.to_numpy(float) + traces.start_s
        if dearest.empty:
            continue
        lines = [line(label.format(name), clock_s, margins[name], k) for k, name in enumerate(dearest)]
        rows: list[list[str | Link]] = [
            [label.format(name), number(margins[name].mean()), terms.shown("cost", costs[name].mean())]
            for name in dearest
        ]
        header = ["Limit", f"Mean margin, {unit}", f"Mean cost, {terms.names['unit']}"]
        chart = traces.chart(f"{kind.lower()}_margins", f"Margin, {unit}", lines)
        sections.append(Section(f"{kind} margins", "Those that cost most.", chart, header, rows))
        totals.append(line(f"{kind.lower()} margins", clock_s, costs.sum(axis=1) * terms.scale("cost"), len(totals)))
    text = (
        "Each margin times its limit's multiplier, as the controller had them. That is the price of the last bit of "
        "margin, so the whole costs at most this."
    )
    return [
        *sections,
        Section("What the margins cost", text, traces.chart("margin_costs", "Cost, {unit}", totals, True)),
    ]


def _dearest(costs: pd.DataFrame) -> pd.Index:
    mean = costs.mean()
    return mean[mean > 0.01 * mean.sum()].nlargest(MOST_LINES).index
