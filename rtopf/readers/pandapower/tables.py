"""Reading pandapower's tables, whose optional columns may be absent or hold NaN."""

from typing import Any

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Mask

Net = Any
"""A pandapower network."""


def numbers(table: pd.DataFrame, column: str, default: Floats | float = np.nan) -> Floats:
    if column not in table:
        return np.zeros(len(table)) + default
    values = pd.to_numeric(table[column], errors="coerce").to_numpy(dtype=float, na_value=np.nan)
    return np.where(np.isnan(values), default, values)


def flags(table: pd.DataFrame, column: str, default: bool) -> Mask:
    return numbers(table, column, float(default)) != 0


def power_mva(table: pd.DataFrame) -> Floats:
    """P + jQ with `scaling` applied. This is the only place that applies it."""
    return (numbers(table, "p_mw", 0) + 1j * numbers(table, "q_mvar", 0)) * numbers(table, "scaling", 1)


def labels(table: pd.DataFrame) -> tuple[str, ...]:
    return tuple("" if pd.isna(name) else str(name) for name in table["name"])


def is_matpower(net: Net) -> bool:
    return "matpower_branch" in net


def device_name(table: str, index: float) -> str:
    """The device that a cost row means. A DC line's cost is on its from end."""
    return f"{'dcline_from' if table == 'dcline' else table} {index:.0f}"
