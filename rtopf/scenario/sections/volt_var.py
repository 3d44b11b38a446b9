"""`controller.options` for `volt_var`. The defaults are those of IEEE 1547-2018, tables 8 and 10."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from rtopf.scenario.sections.base import Positive, Seconds, Section

Curve = Annotated[list[tuple[Positive, Annotated[float, Field(ge=-1, le=1)]]], Field(min_length=2)]
_CATEGORIES = {
    "A": {"points": [(0.9, 0.25), (1.0, 0.0), (1.1, -0.25)], "response_time_s": 10},
    "B": {"points": [(0.92, 0.44), (0.98, 0.0), (1.02, 0.0), (1.08, -0.44)], "response_time_s": 5},
}


class VoltVar(Section):
    category: Literal["A", "B"] = "B"
    points: Curve
    response_time_s: Seconds
    volt_watt: bool = False
    watt_points: Curve = [(1.06, 1.0), (1.1, 0.2)]
    watt_response_time_s: Seconds = 10

    @model_validator(mode="before")
    @classmethod
    def _of_its_category(cls, options: dict) -> dict:
        return _CATEGORIES["A" if options.get("category") == "A" else "B"] | options

    @field_validator("points", "watt_points")
    @classmethod
    def _falling(cls, points: list[tuple[float, float]]) -> list[tuple[float, float]]:
        if any(b[0] <= a[0] or b[1] > a[1] for a, b in pairwise(points)):
            raise ValueError("from each [voltage, share] to the next, the voltage must rise and the share must not")
        return points

    @model_validator(mode="after")
    def _all_are_used(self) -> Self:
        if not self.volt_watt and (unused := {"watt_points", "watt_response_time_s"} & self.model_fields_set):
            raise ValueError(f"{min(unused)} needs volt_watt: true")
        return self
