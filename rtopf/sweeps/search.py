"""Judging runs against criteria, and bisecting on the verdicts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

CRITERIA = {
    "gap_time_weighted_pct": ("time-weighted gap", "%"),
    "gap_peak_pct": ("largest gap", "%"),
    "vm_violation_max_pu": ("voltage violation", " pu"),
    "loading_violation_max_pct": ("overload", " points"),
    "violation_time_pct": ("time in violation", "%"),
    "curtailed_pct": ("curtailment", "%"),
}
FAILED = "run failed"
_DIP = 0.1
"""A fall by this share of a criterion, as the delay grows, counts as a response that is not monotone."""


@dataclass(frozen=True)
class Verdict:
    """On one delay, for its worst seed."""

    strain: float
    """The largest of the figures, each over its maximum: above 1 fails. NaN if a run failed."""
    reason: str
    seed: int


def is_lost(runs: pd.DataFrame) -> pd.Series:
    """Whether the power flow of each run was ever without a solution."""
    return (runs.unsolved_steps > 0) | (runs.unsolved_s > 0)


def judge(runs: pd.DataFrame, criteria: Mapping[str, float]) -> Verdict:
    """`runs` are rows of a sweep's table."""
    verdicts = []
    for run, lost in zip(runs.to_dict("records"), is_lost(runs), strict=True):
        if lost:
            verdicts.append(Verdict(math.inf, "unsolved steps", run["seed"]))
        elif run["status"] != "completed":
            verdicts.append(Verdict(math.nan, f"{FAILED}: {run['cause']}", run["seed"]))
        else:
            verdicts.append(Verdict(0.0, "", run["seed"]))
            for column, limit in criteria.items():
                strain, reason = run[column] / max(limit, 1e-12), CRITERIA[column][0]
                # A step with no optimum may hide any gap, so such a run can fail and cannot pass.
                if column.startswith("gap") and (math.isnan(strain) or (run["optimum_failures"] and strain <= 1)):
                    strain, reason = math.nan, f"{FAILED}: IPOPT found no optimum at some steps."
                verdicts.append(Verdict(strain, reason, run["seed"]))
    # One seed that is known to fail settles it, whatever became of the others.
    return max(verdicts, key=lambda v: (v.strain > 1, math.isnan(v.strain), v.strain))


class Search:
    def __init__(self, tolerance_s: float):
        self._tolerance_s = tolerance_s
        self.verdicts: dict[float, Verdict] = {}

    def _bracket(self) -> tuple[float, float]:
        """The first delay that does not pass, and before it the last that does. NaN where there is none."""
        high = min((s for s, verdict in self.verdicts.items() if not verdict.strain <= 1), default=math.nan)
        return max((s for s in self.verdicts if not s >= high), default=math.nan), high

    @property
    def next_delay_s(self) -> float | None:
        low, high = self._bracket()
        if high - low > self._tolerance_s and not math.isnan(self.verdicts[high].strain):
            return round((low + high) / 2, 5)
        return None

    def result(self) -> dict[str, Any]:
        low, high = self._bracket()
        worst = self.verdicts[low if math.isnan(high) else high]
        unknown = math.isnan(worst.strain)
        highest, monotone = 0.0, True
        for _, verdict in sorted(self.verdicts.items()):
            monotone &= not (verdict.strain <= 1 and (highest > 1 or verdict.strain < highest - _DIP))
            highest = max(highest, verdict.strain)
        return {
            "margin_s": math.nan if unknown else low,
            "fails_at_s": math.nan if unknown else high,
            "limited_by": "the end of the search" if math.isnan(high) else worst.reason,
            "worst_seed": worst.seed,
            "monotone": monotone,
            "passed_s": " ".join(f"{s:g}" for s in sorted(self.verdicts) if self.verdicts[s].strain <= 1),
            "failed_s": " ".join(f"{s:g}" for s in sorted(self.verdicts) if self.verdicts[s].strain > 1),
        }


def not_monotone(margins: pd.DataFrame) -> list[str]:
    """A warning for each row of a table of margins whose response is not monotone."""
    found = []
    for row in margins[~margins.monotone].to_dict("records"):
        case = ", ".join(f"{key}={row[key]}" for key in margins.columns[: margins.columns.get_loc("margin_s")])
        longer = [s for s in row["passed_s"].split() if float(s) > row["fails_at_s"]]
        what = "A longer delay did clearly better than a shorter one"
        if longer:
            what = f"{row['fails_at_s']:g} s failed, though {', '.join(longer)} s passed"
        found.append(
            f"{case}{': ' * bool(case)}{what}, so the response is not monotone. The margin ends at the first failure "
            "found, and a delay that was not tried may fail earlier."
        )
    return found
