"""Setting the stored optima against the plant's states."""

from typing import Any

import numpy as np
import pandas as pd

from rtopf.store.chunks import chunks
from rtopf.store.folder import Folder

PARTS = ("gap_generation", "gap_curtailment", "gap_voltage_penalty", "gap_slack_penalty", "gap_branch_penalty")
_BY_STEP = (
    "step", "optimum", "exact", "tracking_error", "optimum_drift", "optimum_penalty", "optimum_curtailed_mw",
    *PARTS[1:],
)  # fmt: skip
_NAMED = 5
_WORTH_NAMING = 0.01
"""As a share of the gap."""


def stored_optima(folder: Folder) -> pd.DataFrame:
    """By step. A later file corrects an earlier one."""
    tables = [pd.DataFrame({key: chunk[key] for key in _BY_STEP if key in chunk}) for chunk in chunks(folder.optima)]
    if not tables:
        return pd.DataFrame(columns=list(_BY_STEP))
    optima = pd.concat(tables)
    last = optima.drop_duplicates("step", keep="last").set_index("step").optimum
    return optima.groupby("step").last().assign(optimum=last).reset_index()


def with_gaps(steps: pd.DataFrame, optima: pd.DataFrame, segments: pd.DataFrame | None) -> pd.DataFrame:
    """The table with its columns on the optimum filled in. Without `segments` the peaks are unknown."""
    known = optima.set_index("step").reindex(steps.index, columns=list(_BY_STEP[1:])).astype(float)
    source = np.select(
        [known.exact.isna(), known.optimum.isna(), known.exact == 1], ["", "failed", "solved"], "estimated"
    )
    steps = steps.assign(**known.drop(columns=["exact", "optimum_penalty"]), optimum_source=source)
    highest = np.nan if segments is None else steps.time_s.map(segments.groupby("time_s").objective.max())
    size = steps.optimum.abs().where(steps.optimum != 0)
    gap, weighted = steps.objective - steps.optimum, steps.objective_time_weighted - steps.optimum
    others = steps[list(PARTS[1:])].where(weighted.notna(), axis=0)
    return steps.assign(
        gap=gap,
        gap_pct=100 * gap / size,
        gap_peak=highest - steps.optimum,
        gap_peak_pct=100 * (highest - steps.optimum) / size,
        optimum_cost=steps.optimum - known.optimum_penalty,
        gap_time_weighted=weighted,
        gap_time_weighted_pct=100 * weighted / size,
        gap_generation=weighted - others.sum(axis=1, skipna=False),
        **others,
    )


def causes(folder: Folder, layout: dict[str, Any], held_s: float, gap: float | None) -> dict[str, dict[str, float]]:
    """The buses, branches and devices that add most to the time-weighted `gap`, each with what it adds."""
    names = {
        "buses": [f"bus {bus}" for bus in layout["bus_ids"]],
        "branches": layout["branch_ids"],
        "devices": layout["device_ids"],
    }
    sums = {kind: np.zeros(len(each)) for kind, each in names.items()}
    for chunk in chunks(folder.optima):
        for kind in names.keys() & chunk.keys():
            sums[kind] += chunk[kind]
    found: dict[str, dict[str, float]] = {kind: {} for kind in names}
    for kind, each in names.items() if held_s and gap else ():
        largest = pd.Series(sums[kind] / held_s, each).nlargest(_NAMED)
        found[kind] = largest[largest > _WORTH_NAMING * abs(gap or 0)].to_dict()
    return found
