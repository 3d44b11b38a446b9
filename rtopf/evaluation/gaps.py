"""Setting the optima against the plant's states."""

import numpy as np
import pandas as pd

from rtopf.store.folder import Folder, chunks


def with_gaps(steps: pd.DataFrame, folder: Folder) -> tuple[pd.DataFrame, int]:
    """The table with its columns on the optimum filled in, and the number of optima that IPOPT did not find."""
    optimum, error, drift = np.full((3, len(steps)), np.nan)
    states = (
        pair for chunk in chunks(folder.traces) for pair in zip(chunk["evaluated_step"], chunk["controls"], strict=True)
    )
    last, failures = None, 0
    for chunk in chunks(folder.optima):
        for step, value, best in zip(chunk["step"], chunk["optimum"], chunk["controls"], strict=True):
            if step >= len(steps):
                break
            state = next((x for k, x in states if k == step), np.nan)
            if np.isnan(value):
                failures += 1
                continue
            optimum[step], error[step] = value, np.linalg.norm(state - best)
            if last is not None:
                drift[step] = np.linalg.norm(best - last[1]) / (step - last[0])
            last = step, best
    size = np.where(optimum != 0, np.abs(optimum), np.nan)
    filled = steps.assign(
        optimum=optimum,
        gap_pct=100 * (steps.objective - optimum) / size,
        gap_time_weighted_pct=100 * (steps.objective_time_weighted - optimum) / size,
        tracking_error=error,
        optimum_drift=drift,
    )
    return filled, failures
