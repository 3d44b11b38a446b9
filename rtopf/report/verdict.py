"""The three answers that a run's summary and its report open with: on limits, on cost, and on tracking."""

from collections.abc import Iterator
from dataclasses import dataclass

from rtopf.evaluation.gaps import PARTS
from rtopf.evaluation.summary import TIMES_TO_OPTIMUM, segment_gaps
from rtopf.evaluation.violations import LOADING, SLACK, VOLTAGE, Kind
from rtopf.report.words import Terms, number, time_of_day
from rtopf.runs.results import Results
from rtopf.scenario.clock import parse_start

_NAMES = {LOADING: "Overload", VOLTAGE: "Voltage", SLACK: "Slack"}
_NO_OPTIMUM = "Not known: there is no optimum to compare with"


@dataclass(frozen=True)
class Answer:
    topic: str
    question: str
    headline: str
    details: list[str]
    alarming: bool = False


def verdict(results: Results) -> list[Answer]:
    judge = _Judge(results)
    return [judge.limits(), judge.cost(), judge.tracking()]


def as_lines(answers: list[Answer]) -> list[str]:
    lines = []
    for answer in answers:
        lines += [f"{answer.topic:<10}{answer.headline}", *(" " * 10 + detail for detail in answer.details)]
    return lines


class _Judge:
    def __init__(self, results: Results):
        self._results, self._summary, self._terms = results, results.summary, Terms.of(results)
        self._start_s = parse_start(results.scenario["time"]["start"])[1]
        self._duration_s = self._summary["steps"] * results.scenario["time"]["step_s"]

    def limits(self) -> Answer:
        summary = self._summary
        passed = [kind for kind in _NAMES if summary[f"{kind.name}_worst"]]
        details = [self._violation(kind) for kind in passed]
        if summary["unsolved_s"]:
            headline = f"Grid lost for {self._share(summary['unsolved_s'])} of the time, which violates them all"
        elif passed:
            headline = f"Violated for {self._shown('violation_time_pct')}% of the time"
        elif summary["steps"]:
            headline = "None violated" + " where it was measured" * (summary["written_by"] != "grid")
        else:
            headline = "Not known"
        serious = any(summary[kind.over(kind.sizes[0 if kind is VOLTAGE else 1])] for kind in _NAMES)
        return Answer("Limits", "Were limits passed?", headline, details, serious)

    def _violation(self, kind: Kind) -> str:
        summary, largest = self._summary, f"{kind.name}_max_{kind.unit}"
        power = "{power} or {reactive}".format(**self._terms.names)
        unit, worst = {LOADING: "points", VOLTAGE: "pu", SLACK: power}[kind], summary[f"{kind.name}_worst"]
        text = f"{_NAMES[kind]}: up to {self._shown(largest)} {unit}" + f" at {worst['at']}" * bool(worst["at"])
        text += f" ({self._clock(worst['time_s'])}), for {self._share(summary[f'{kind.name}_s'])} of the time"
        for size in [size for size in kind.sizes if summary[kind.over(size)]][:1]:
            text += f"; over {self._terms.shown(largest, float(size))} for {self._share(summary[kind.over(size)])}"
        return text

    def cost(self) -> Answer:
        summary, details, headline = self._summary, [], _NO_OPTIMUM
        if (above := summary["cost_above_optimum"]) is not None:
            what = "Losses" if summary["objective"] == "losses" else "Generation"
            headline = f"{self._both('cost_above_optimum', -1 if above < 0 else 1)} {'below' if above < 0 else 'above'}"
            headline += " the optimum's"
            details.append(what + " and curtailment" * bool(summary["available_mwh"]) + ", apart from any penalty")
        if available := summary["available_mwh"]:
            text = f"Curtailed: {self._shown('curtailed_mwh')} of {self._shown('available_mwh')} "
            text += f"{self._terms.names['energy']} ({number(round(summary['curtailed_pct'], 3))}%)"
            if (least := summary["optimum_curtailed_mwh"]) is not None:
                text += f"; the optimum curtails {number(round(100 * least / available, 3))}%"
            details.append(text)
        return Answer("Cost", "What did it cost?", headline, details)

    def tracking(self) -> Answer:
        headline, details = _NO_OPTIMUM, []
        if self._summary["gap_time_weighted"] is not None:
            headline = f"Gap of {self._both('gap_time_weighted')}, time-weighted"
            details = [*self._peak(), *self._cause(), *self._approach()]
        return Answer("Tracking", "How closely did it track?", headline, details)

    def _peak(self) -> Iterator[str]:
        if self._summary["gap_peak"] is None:
            yield f"Peak: not recorded, and at least {self._both('gap_max')}"
            return
        segments = segment_gaps(self._results.steps, self._results.segments)
        worst = segments.loc[segments["gap" if self._summary["gap_share_misleads"] else "gap_pct"].idxmax()]
        yield f"Peak: {self._both('gap_peak')}, for {number(worst.held_s)} s ({self._clock(worst.start_s)})"

    def _cause(self) -> Iterator[str]:
        summary = self._summary
        parts = {key: summary[key] for key in PARTS if (summary[key] or 0) > 0}
        if parts and summary["gap_time_weighted"] > 0:
            main = max(parts, key=parts.__getitem__)
            named = {name: value for each in summary["gap_causes"].values() for name, value in each.items()}
            most = sorted(named, key=named.__getitem__, reverse=True)[:3]
            text = f"{parts[main] / sum(parts.values()):.0%} of it is {self._terms.label(main).removeprefix('  from ')}"
            yield text + f"; it comes most from {', '.join(most)}" * bool(most)

    def _approach(self) -> Iterator[str]:
        if self._results.scenario["controller"].get("start") == "network":
            times = (
                f"never within {size:g}%"
                if (time_s := self._summary[key]) is None
                else f"{size:g}% after {number(time_s)} s"
                for key, size in TIMES_TO_OPTIMUM.items()
            )
            yield f"From the network's own set points: {', '.join(times)}"

    def _both(self, key: str, sign: int = 1) -> str:
        """As a share and in the objective's unit, with the more telling first."""
        own = f"{self._terms.shown(key, sign * self._summary[key])} {self._terms.names['unit']}"
        if (share := self._summary[f"{key}_pct"]) is None:
            return own
        share = f"{number(sign * share)}%"
        return f"{own} ({share})" if self._summary["gap_share_misleads"] else f"{share} ({own})"

    def _shown(self, key: str) -> str:
        return self._terms.shown(key, self._summary[key])

    def _share(self, time_s: float) -> str:
        return f"{number(100 * time_s / self._duration_s)}%"

    def _clock(self, time_s: float) -> str:
        return time_of_day(int(self._start_s + time_s))
