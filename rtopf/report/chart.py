"""Plots over time as data, which the browser and the figures for print both draw."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from rtopf.arrays import Floats, Ints

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#8C6D31", "#7F7F7F")
"""Distinct in colour blindness too."""
ALARM = "#D52B00"
_BUCKETS = 1800
"""About two to a pixel. The default study is then not thinned."""


@dataclass(frozen=True)
class Line:
    name: str
    clock_s: Floats
    """After the first day's midnight."""
    values: Floats
    colour: str
    style: Literal["line", "dots", "marks", "limit", "low", "high"] = "line"
    """`marks` are moments, with no value. A `high` closes a band with the `low` before it."""
    places: Any = None
    """The element behind each value."""


def line(name: str, clock_s: Floats, values: Any, colour: int | str, style: Any = "line", places: Any = None) -> Line:
    values = np.asarray(values, dtype=float)
    kept, colour = thinned(values), COLOURS[colour % len(COLOURS)] if isinstance(colour, int) else colour
    return Line(name, clock_s[kept], values[kept], colour, style, None if places is None else np.asarray(places)[kept])


def thinned(values: Floats) -> Ints:
    """Which to draw: the ends, and of each stretch the lowest, the highest and a gap."""
    if len(values) <= 2 * _BUCKETS:
        return np.arange(len(values))
    width = -(-len(values) // _BUCKETS)
    stretches = np.pad(values, (0, -len(values) % width), "edge").reshape(-1, width)
    gaps = np.isnan(stretches)
    chosen = [np.where(gaps, np.inf, stretches).argmin(1), np.where(gaps, -np.inf, stretches).argmax(1), gaps.argmax(1)]
    chosen[2] = np.where(gaps.any(axis=1), chosen[2], chosen[0])
    return np.unique(np.append(chosen + width * np.arange(len(stretches)), (0, len(values) - 1)))


@dataclass(frozen=True)
class Chart:
    name: str
    """Of its file."""
    label: str
    lines: list[Line]
    span_s: tuple[float, float]
    unsolved_s: list[tuple[float, float]] = field(default_factory=list)
    spiky: bool = False
    """Its peaks may dwarf its usual values."""

    @property
    def linear_within(self) -> float | None:
        """If the peaks do, the scale is logarithmic beyond this."""
        sizes = np.abs(np.concatenate([[], *(each.values for each in self.lines if each.style != "marks")]))
        if not self.spiky or not len(sizes := sizes[sizes > 0]):
            return None
        usual = max(float(np.quantile(sizes, 0.25)), 1e-7 * sizes.max())
        return 10 ** np.floor(np.log10(usual)) if sizes.max() > 30 * usual else None

    def for_browser(self) -> dict[str, Any]:
        lines = []
        for each in self.lines:
            steps = np.diff(each.clock_s).round(6)
            clock: Any = each.clock_s.round(6).tolist()
            if len(steps) and (steps == steps[0]).all():
                clock = {"first": clock[0], "step": steps[0]}
            places = None if each.places is None else each.places.tolist()
            lines.append(vars(each) | {"clock_s": clock, "values": listed(each.values), "places": places})
        return vars(self) | {"lines": lines, "linear_within": self.linear_within}


def listed(values: Floats, digits: int = 6) -> list[float | None]:
    """For JSON, which has no NaN."""
    finite = np.isfinite(values).tolist()
    return [float(f"{x:.{digits}g}") if ok else None for x, ok in zip(values.tolist(), finite, strict=True)]
