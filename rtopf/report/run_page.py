"""report.html: what was run, how it went, and the figures."""

from pathlib import Path

from rtopf.evaluation.summary import in_words, number
from rtopf.report import run_figures as figures
from rtopf.report.page import Section, write_page
from rtopf.results import Results
from rtopf.scenario import yaml_text
from rtopf.store.folder import Folder


def write_report(results: Results) -> None:
    summary = results.summary
    sections = _figures(results) if len(results.steps) else []
    versions = ", ".join(f"{name} {version}" for name, version in summary["versions"].items())
    sections += [
        Section(
            "Summary",
            "Voltages and violations are those at each step's end.",
            rows=[[*row] for row in in_words(summary)],
        ),
        Section("Inputs and assumptions", items=[*summary["notes"], f"Software: {versions}."]),
        Section("Scenario", code=yaml_text.dump(results.scenario)),
    ]
    write_page(
        Folder(results.path).report, f"Real-time OPF: {summary['name']}", _lead(results), alerts(results), sections
    )


def alerts(results: Results) -> list[str]:
    """What a reader must know before trusting the figures."""
    summary, found = results.summary, []
    if summary["status"] != "completed":
        found.append(
            f"Status {summary['status']} after {summary['steps']} of {summary['steps_planned']} steps: "
            f"{summary['cause']}"
        )
    if summary["unsolved_steps"]:
        first_s = results.steps.time_s[~results.steps.solved].iloc[0]
        found.append(
            f"The power flow had no solution at the end of {summary['unsolved_steps']} of {summary['steps']} steps, "
            f"first {first_s:g} s into the run. The gaps and voltages leave those steps out."
        )
    elif summary["unsolved_s"]:
        found.append(f"For {summary['unsolved_s']:g} s within steps the power flow had no solution.")
    for key, text in {
        "limits_infeasible": "The hard limits could not be met at {} update(s), so the least violation was sought.",
        "optimum_failures": "IPOPT found no reference optimum for {} steps, which have no gap.",
        "messages_rejected": "{} messages or values were rejected; events.csv has the causes.",
    }.items():
        found += [text.format(summary[key])] * bool(summary[key])
    return found + summary["warnings"]


def _lead(results: Results) -> str:
    scenario, summary = results.scenario, results.summary
    time, links = scenario["time"], scenario["links"]
    up, down = (links[name].get("delay_s", links["delay_s"]) for name in ("uplink", "downlink"))
    text = (
        f"The network {Path(scenario['network']).name} was simulated for {summary['steps']} steps of "
        f"{time['step_s']:g} s from {time['start']}. The controller was {summary['controller']}. The built-in links "
        f"delayed measurements by {up:g} s and commands by {down:g} s, and lost {summary['messages_lost']} messages."
    )
    if summary["gap_mean_pct"] is not None:
        text += (
            f" The objective was on average {number(summary['gap_mean_pct'])}% above the optimum, and at worst "
            f"{number(summary['gap_max_pct'])}%, with {summary['unsolved_steps']} unsolved steps."
        )
    return text


def _figures(results: Results) -> list[Section]:
    summary = results.summary
    voltages, outside = figures.voltages(results)
    sections = [Section("Load", "The real power of all loads together.", figures.loads(results))]
    if summary["evaluated_steps"]:
        text = (
            "How far the objective (costs or losses, plus penalties for passing limits) lies above that of a "
            f"fully converged OPF with the true loads, sampled every {results.scenario['evaluation']['every']} steps. "
            "The weighted curve also counts the time within a step before its command arrives. A reset is a "
            "converged solution that the slow OPF offers to the controller."
        )
        sections.append(Section("Gap to the optimum", text, figures.gap(results)))
    text = (
        f"Buses that left their limits: {outside}. The lines show the worst." if outside else "No bus left its limits."
    )
    sections.append(Section("Voltages", f"{text} The band spans the lowest and the highest voltage.", voltages))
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
