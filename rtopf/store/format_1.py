"""Reading results of format 1, which knew each step's last state alone, and the optimum at some steps."""

import numpy as np
import pandas as pd

from rtopf.store.chunks import chunks
from rtopf.store.folder import Folder


def segments_of(steps: pd.DataFrame, step_s: float) -> pd.DataFrame:
    """Each step's last state stands for all of it that had a solution."""
    lost = pd.DataFrame({"time_s": steps.time_s, "start_s": steps.time_s, "held_s": steps.unsolved_s, "solved": False})
    last = steps.assign(start_s=steps.time_s + steps.unsolved_s, held_s=step_s - steps.unsolved_s)[steps.solved]
    return pd.concat((lost[lost.held_s > 0], last)).sort_values("start_s", ignore_index=True)


def optima_of(folder: Folder) -> pd.DataFrame:
    """By step, the columns on the optimum, for the steps that have been solved."""
    states = (
        pair for chunk in chunks(folder.traces) for pair in zip(chunk["evaluated_step"], chunk["controls"], strict=True)
    )
    rows, last = [], None
    for chunk in chunks(folder.optima):
        for step, value, best in zip(chunk["step"], chunk["optimum"], chunk["controls"], strict=True):
            state = next((x for k, x in states if k == step), np.nan)
            drift = np.nan if last is None else np.linalg.norm(best - last[1]) / (step - last[0])
            rows.append((step, value, True, np.linalg.norm(state - best), drift))
            last = last if np.isnan(value) else (step, best)
    return pd.DataFrame(rows, columns=["step", "optimum", "exact", "tracking_error", "optimum_drift"])
