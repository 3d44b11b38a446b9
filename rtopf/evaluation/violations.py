"""How far, for how long and where limits were passed, over every segment."""

import math
from dataclasses import dataclass
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Kind:
    name: str
    unit: str
    noise: float
    """A violation up to this is the power flow's rounding."""
    sizes: tuple[float, ...]

    def over(self, size: float) -> str:
        return f"{self.name}_over_{size:g}_{self.unit}_s"


VOLTAGE = Kind("vm_violation", "pu", 1e-6, (0.01, 0.001, 0.0001))
LOADING = Kind("loading_violation", "pct", 1e-4, (10, 1, 0.1))
SLACK = Kind("slack_violation", "mva", 1e-6, (10, 1, 0.1))
KINDS = (VOLTAGE, LOADING, SLACK)


def violations(segments: pd.DataFrame) -> dict[str, Any]:
    """Time with no solution counts as a violation of every kind and size."""
    figures: dict[str, Any] = {}
    for kind in KINDS:
        excess = segments[f"{kind.name}_{kind.unit}"]
        outside = ~(excess <= kind.noise)
        spells = segments.held_s[outside].groupby((~outside).cumsum()).sum()
        worst = segments.loc[excess.idxmax()] if excess.max() > kind.noise else None
        figures |= {
            f"{kind.name}_max_{kind.unit}": excess.max(),
            f"{kind.name}_s": round(spells.sum(), 6),
            f"{kind.name}_longest_s": round(max(spells, default=0.0), 6),
            f"{kind.name}_worst": None
            if worst is None
            else {"at": worst[f"{kind.name}_at"], "time_s": float(worst.start_s)},
        }
        figures |= {kind.over(size): round(segments.held_s[~(excess <= size)].sum(), 6) for size in kind.sizes}
    outside = sum(~(segments[f"{kind.name}_{kind.unit}"] <= kind.noise) for kind in KINDS) > 0
    return figures | {"violation_time_pct": 100 * segments.held_s[outside].sum() / (segments.held_s.sum() or math.nan)}
