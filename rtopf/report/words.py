"""A run's summary in plain words, for the terminal and the report."""

from collections.abc import Mapping
from typing import Any

from rtopf.errors import listing
from rtopf.evaluation.gaps import PARTS
from rtopf.evaluation.summary import LABELS
from rtopf.evaluation.violations import LOADING, SLACK, VOLTAGE, Kind
from rtopf.runs.results import Results

Summary = Mapping[str, Any]
_ONLY_IF_ANY = (
    "unsolved_s", "optimum_failures", "reset_requests", "slow_opf_failures", "limits_infeasible", "messages_stale",
    "messages_rejected", "estimate_vm_error_pu", "estimate_load_error_mva", "meters_rejected", "factorisations_mean",
    "messages_late", "realtime_lag_max_s", "rounds_mean", "steps_not_settled", "device_commands_lost",
)  # fmt: skip
_LIMITS = {VOLTAGE: ("A voltage", "pu"), LOADING: ("A branch", "points"), SLACK: ("The slack", "MW or Mvar")}


def terms(summary: Summary) -> dict[str, str]:
    """The words that depend on the objective. Format 1 does not say what it was."""
    known = {"losses": ("MW", "losses"), "cost": ("cost per hour", "generation cost")}
    unit, generation = known.get(summary["objective"], ("the objective's unit", "generation"))
    return {"unit": unit, "generation": generation}


def number(value: float | None) -> str:
    if value is None or value != value:
        return "none"
    whole = value == round(value) or 1e4 <= abs(value) < 1e10
    return f"{value:.0f}" if whole else f"{value:.5g}" if abs(value) > 0.5 else f"{value:.3g}"


def time_of_day(clock_s: float) -> str:
    days, rest = divmod(round(clock_s, 3), 86400)
    return f"day {days + 1:.0f} " * bool(
        days
    ) + f"{rest // 3600:02.0f}:{rest // 60 % 60:02.0f}:{rest % 60:06.3f}".rstrip("0").rstrip(".")


def figures(summary: Summary) -> list[tuple[str, str]]:
    """Labels and values."""
    return [(LABELS[key].format(**terms(summary)), number(summary[key])) for key in worth_showing(summary)]


def worth_showing(summary: Summary) -> list[str]:
    """Details that are zero are left out."""
    hidden = tuple(kind.name for kind in (LOADING, SLACK) if not summary[f"{kind.name}_s"])
    hidden += ("gap_", "optimum_", "tracking_", "evaluated_") * (not summary["evaluated_steps"])
    keys = [
        key
        for key, label in LABELS.items()
        if (summary[key] or not (label.startswith(" ") or key in _ONLY_IF_ANY)) and not key.startswith(hidden)
    ]
    if summary["gap_share_misleads"] and summary["evaluated_steps"]:
        shares = [key for key in keys if key.startswith("gap_") and key.endswith("_pct")]
        keys = [key for key in keys if key not in shares]
        keys[keys.index("tracking_error_mean") : keys.index("tracking_error_mean")] = shares
    return keys


def verdict(summary: Summary, start_s: float) -> list[str]:
    """How close the run was, why, and what it violated. `start_s` is the time of day at which it began."""
    sentences = [_closeness(summary), _cause(summary)] if summary["gap_mean"] is not None else []
    violated = [_violation(summary, kind, start_s) for kind in _LIMITS if summary[f"{kind.name}_worst"]]
    if not violated and summary["steps"] and not summary["unsolved_s"]:
        violated = [f"No limit was {'seen to be ' * (summary['written_by'] != 'grid')}passed."]
    return [sentence for sentence in sentences + violated if sentence]


def _closeness(summary: Summary) -> str:
    def both(key: str) -> str:
        own, share = f"{number(summary[key])} {terms(summary)['unit']}", f"{number(summary[f'{key}_pct'])}%"
        return f"{own} ({share})" if summary["gap_share_misleads"] else f"{share} ({own})"

    return f"The objective was on average {both('gap_mean')} above the optimum, and at worst {both('gap_max')}."


def _cause(summary: Summary) -> str:
    parts = {key: summary[key] for key in PARTS if (summary[key] or 0) > 0}
    if not parts or summary["gap_time_weighted"] <= 0:
        return ""
    main = max(parts, key=parts.__getitem__)
    share = parts[main] / summary["gap_time_weighted"]
    amount = (
        "All"
        if share > 0.995
        else f"{'Nearly all' if share > 0.9 else 'Most' if share > 0.5 else 'Much'} ({share:.0%})"
    )
    text = f"{amount} of the time-weighted gap is {LABELS[main].format(**terms(summary)).removeprefix('  from ')}."
    named = {name: value for each in summary["gap_causes"].values() for name, value in each.items()}
    most = sorted(named, key=named.__getitem__, reverse=True)[:3]
    return text + f" It comes most from {', '.join(most)}." * bool(most)


def _violation(summary: Summary, kind: Kind, start_s: float) -> str:
    (what, unit), worst = _LIMITS[kind], summary[f"{kind.name}_worst"]
    sizes = [size for size in kind.sizes if summary[kind.over(size)]][:2]
    times = [f"over {size:g} {unit} for {number(summary[kind.over(size)])} s" for size in sizes]
    lead = f"{what} was outside its limits by {' and by '.join(times)}" if times else f"{what} grazed its limits"
    where = f", at {worst['at']}" * bool(worst["at"])
    largest = number(summary[f"{kind.name}_max_{kind.unit}"])
    when = f"{worst['time_s']:g} s into the run ({time_of_day(start_s + worst['time_s'])})"
    return f"{lead}. The most was {largest} {unit}{where}, {when}."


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
            f"first {first_s:g} s into the run. The gaps leave those steps out, and they count as time outside "
            "every limit."
        )
    elif summary["unsolved_s"]:
        found.append(f"For {summary['unsolved_s']:g} s within steps the power flow had no solution.")
    for key, text in {
        "limits_infeasible": "The hard limits could not be met at {} update(s), so the least violation was sought.",
        "optimum_failures": "IPOPT found no reference optimum for {} steps, which have no gap.",
        "messages_rejected": "{} messages or values were rejected; events.csv has the causes.",
    }.items():
        found += [text.format(summary[key])] * bool(summary[key])
    if len(meters := results.events[results.events.event.isin(("meter_stuck", "meter_wild"))].drop_duplicates("value")):
        named = (f"{row.value} ({row.event.removeprefix('meter_')} at {row.time_s:g} s)" for row in meters.itertuples())
        found.append(f"The estimator rejected {listing(named, 5)}.")
    if summary["written_by"] == "controller":
        found.append("This is the controller's view. Its violations are those that were measured, and it has no gap.")
    if summary["format_version"] == 1:
        found.append(
            f"These results are of format 1. Their gap was sampled every {results.scenario['evaluation']['every']} "
            "steps and their violations at each step's end, so a peak may be missing. Run the scenario again for both "
            "over all time."
        )
    return found + summary["warnings"]
