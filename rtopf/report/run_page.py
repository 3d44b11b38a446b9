"""report.html: what was run, how it went, and the figures."""

from pathlib import Path

from rtopf.report import run_figures as figures
from rtopf.report import words
from rtopf.report.page import Link, Section, write_page
from rtopf.results import Results
from rtopf.scenario import yaml_text
from rtopf.store.folder import Folder


def write_report(results: Results) -> None:
    summary = results.summary
    sections = _figures(results) if len(results.steps) else []
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    sections += [
        Section("Summary", rows=[[*row] for row in words.figures(summary)]),
        Section("Inputs and assumptions", items=[*summary["notes"], f"Software: {versions}."]),
        Section("Scenario", code=yaml_text.dump(results.scenario)),
    ]
    write_page(
        Folder(results.path).report,
        f"Real-time OPF: {summary['name']}",
        _lead(results),
        words.alerts(results),
        sections,
    )


def _lead(results: Results) -> str:
    scenario, summary = results.scenario, results.summary
    time, links = scenario["time"], scenario["links"]
    up, down = (links[name].get("delay_s", links["delay_s"]) for name in ("uplink", "downlink"))
    text = (
        f"The network {Path(scenario['network']).name} was simulated for {summary['steps']} steps of "
        f"{time['step_s']:g} s from {time['start']}. The controller was {summary['controller']}. The built-in links "
        f"delayed measurements by {up:g} s and commands by {down:g} s, and lost {summary['messages_lost']} messages."
    )
    return " ".join([*words.verdict(summary), text])


def _figures(results: Results) -> list[Section]:
    summary = results.summary
    voltages, outside = figures.voltages(results)
    sections = [Section("Load", "The real power of all loads together.", figures.loads(results))]
    if summary["evaluated_steps"]:
        text = (
            "How far the objective (costs or losses, plus penalties for passing limits) lies above that of a "
            "fully converged OPF with the true loads. "
            "The weighted curve also counts the time within a step before its command arrives. A reset is a "
            "converged solution that the slow OPF offers to the controller."
        )
        sections.append(Section("Gap to the optimum", text, figures.gap(results)))
    if named := [pair for each in (summary["gap_causes"] or {}).values() for pair in each.items()]:
        text = (
            "What each adds to the time-weighted gap. A bus or a branch adds its penalty. A device adds its extra "
            "cost, less what its extra power is worth at the optimum's price."
        )
        rows: list[list[str | Link]] = [
            [name, words.number(value)] for name, value in sorted(named, key=lambda p: -p[1])
        ]
        header = ["Element", words.terms(summary)["unit"]]
        sections.append(Section("Where the gap comes from", text, header=header, rows=rows))
    if outside:
        text = f"Buses that left their limits: {outside}. The lines show the worst."
    else:
        text = (
            "Some bus left its limits." if summary["vm_violation_worst"] else "No solved state was outside its limits."
        )
    sections.append(Section("Voltages", f"{text} The band spans the lowest and the highest voltage.", voltages))
    if len(results.estimates):
        text = "The controller's estimate against the true state, over all buses, metered or not."
        sections.append(Section("Estimated voltages", text, figures.estimate_error(results, "vm", "pu")))
        sections.append(Section("Estimated loads", figure=figures.estimate_error(results, "load", "mva")))
    if results.scenario.get("storage", {}).get("control", "none") != "none" and results.device("soc_percent").size:
        text = "The optimum is of one instant: it looks ahead only through the cost on the state of charge."
        sections.append(Section("Batteries", text, figures.charge(results)))
    if summary["update_ms_mean"] is not None:
        sections.append(
            Section("Update times", "The controller's computing time for each command.", figures.updates(results))
        )
    if summary["evaluated_steps"]:
        text = (
            "The distance of the devices' powers and the slack voltage from their optimal values, and the drift "
            "of those values. Theory bounds the first by a multiple of the second. Controls that hardly "
            "affect the objective can be far from the optimum while the gap is small."
        )
        sections.append(Section("Tracking error", text, figures.tracking(results)))
    return sections
