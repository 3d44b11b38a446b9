"""The figures of summary.json, and their names in plain words."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

_NOISE = {"vm_violation_pu": 1e-6, "loading_violation_pct": 1e-4, "slack_violation_mva": 1e-6}
_VM_SIZES = (0.0001, 0.001, 0.01)

LABELS = {
    "steps": "Steps simulated",
    "unsolved_steps": "Steps that ended with no power-flow solution",
    "unsolved_s": "Time with no power-flow solution, s",
    "evaluated_steps": "Steps compared with the optimum",
    "optimum_failures": "Steps whose optimum IPOPT did not find",
    "gap_mean_pct": "Gap to the optimum, mean, %",
    "gap_max_pct": "Gap to the optimum, largest, %",
    "gap_time_weighted_pct": "Gap to the optimum, time-weighted, %",
    "tracking_error_mean": "Distance of the controls from the optimum, mean",
    "optimum_drift_mean": "Movement of the optimum in a step, mean",
    "vm_min_pu": "Lowest voltage, pu",
    "vm_max_pu": "Highest voltage, pu",
    "vm_violation_max_pu": "Voltage outside its limits, largest, pu",
    "vm_violation_s": "  time outside, s",
    "vm_violation_longest_s": "  longest spell, s",
    **{f"vm_violation_over_{size:g}_pu_s": f"  time outside by over {size:g} pu, s" for size in _VM_SIZES},
    "loading_violation_max_pct": "Branch loading over its limit, largest, points",
    "loading_violation_s": "  time over, s",
    "loading_violation_longest_s": "  longest spell, s",
    "slack_violation_max_mva": "Slack power outside its limits, largest, MW or Mvar",
    "slack_violation_s": "  time outside, s",
    "slack_violation_longest_s": "  longest spell, s",
    "command_age_mean_s": "Age of the command in force, mean, s",
    "update_ms_mean": "Controller update, mean, ms",
    "update_ms_max": "Controller update, longest, ms",
    "resets": "Resets taken by the controller",
    "resets_sent": "Resets sent by the slow OPF",
    "reset_requests": "Early resets asked for",
    "slow_opf_failures": "Failed slow OPF solves",
    "limits_infeasible": "Updates at which hard limits could not be met",
    "messages_lost": "Messages lost on the links",
    "messages_stale": "Messages overtaken by newer ones",
    "messages_rejected": "Messages and values rejected as malformed",
}
_COUNTED = {
    "resets": "reset_taken",
    "resets_sent": "reset_sent",
    "reset_requests": "reset_requested",
    "slow_opf_failures": "solve_failed",
    "limits_infeasible": "limits_infeasible",
    "messages_lost": "message_lost",
    "messages_stale": "message_stale",
    "messages_rejected": "message_rejected",
}
_DETAILS = (
    "unsolved_s", "optimum_failures", "reset_requests", "slow_opf_failures", "limits_infeasible", "messages_stale",
    "messages_rejected",
)  # fmt: skip
EMPTY: dict[str, Any] = dict.fromkeys(LABELS) | {"steps": 0, "unsolved_steps": 0}


def summarise(steps: pd.DataFrame, events: pd.DataFrame, step_s: float, optimum_failures: int) -> dict[str, Any]:
    """A figure with nothing behind it is None. Unsolved steps are in no mean."""
    held_s = (step_s - steps.unsolved_s).where(steps.gap_time_weighted_pct.notna(), 0)
    updates = pd.to_numeric(events.value[events.event == "update"], errors="coerce")
    figures = {
        "steps": len(steps),
        "unsolved_steps": int((~steps.solved).sum()),
        "unsolved_s": steps.unsolved_s.sum(),
        "evaluated_steps": int(steps.gap_pct.count()),
        "optimum_failures": optimum_failures,
        "gap_mean_pct": steps.gap_pct.mean(),
        "gap_max_pct": steps.gap_pct.max(),
        "gap_time_weighted_pct": (steps.gap_time_weighted_pct * held_s).sum() / (held_s.sum() or np.nan),
        "tracking_error_mean": steps.tracking_error.mean(),
        "optimum_drift_mean": steps.optimum_drift.mean(),
        "vm_min_pu": steps.vm_min_pu.min(),
        "vm_max_pu": steps.vm_max_pu.max(),
        "command_age_mean_s": steps.command_age_s.mean(),
        "update_ms_mean": updates.mean(),
        "update_ms_max": updates.max(),
    }
    for column, noise in _NOISE.items():
        kind, _, unit = column.rpartition("_")
        outside = steps[column] > noise
        figures[f"{kind}_max_{unit}"] = steps[column].max()
        figures[f"{kind}_s"] = outside.sum() * step_s
        figures[f"{kind}_longest_s"] = max(outside.groupby((~outside).cumsum()).sum(), default=0) * step_s
    for size in _VM_SIZES:
        figures[f"vm_violation_over_{size:g}_pu_s"] = (steps.vm_violation_pu > size).sum() * step_s
    figures |= {key: int((events.event == event).sum()) for key, event in _COUNTED.items()}
    return {key: _plain(figures[key]) for key in LABELS}


def _plain(value: Any) -> int | float | None:
    return value if isinstance(value, int) else float(value) if np.isfinite(value) else None


def in_words(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    """Label and value of each figure worth showing: details that are zero are left out."""
    hidden = tuple(kind for kind in ("loading", "slack") if not summary.get(f"{kind}_violation_s"))
    return [
        (label, number(summary.get(key)))
        for key, label in LABELS.items()
        if (summary.get(key) or not (label.startswith(" ") or key in _DETAILS)) and not key.startswith(hidden)
    ]


def number(value: float | None) -> str:
    if value is None or value != value:
        return "none"
    return f"{value:.0f}" if value == round(value) else f"{value:.5g}" if abs(value) > 0.5 else f"{value:.3g}"
