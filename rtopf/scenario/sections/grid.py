"""`grid`."""

from typing import Literal

from pydantic import field_validator

from rtopf.scenario.sections.base import NonNegative, Section, Voltage, device_name


class Grid(Section):
    generators: Literal["voltage", "fixed_q"] = "voltage"
    """Generators hold the commanded voltage within their Q range, or hold the commanded Q."""
    solver: Literal["auto", "pandapower", "runpp"] = "auto"
    """Newton's method on a factorisation that is kept, pandapower's own Newton solver, or full `runpp`."""
    slack_voltage: Literal["network", "free", "fixed"] | Voltage = "network"
    """A control, fixed at its `vm_pu`, or fixed at a number. `network` follows `ext_grid.controllable`."""
    balancing: Literal["slack", "shared"] = "slack"
    """Who makes up for what the commands leave unbalanced: the slack alone, or all generators and slacks."""
    participation: dict[int | str, NonNegative] = {}
    """Weights for `shared`, by `gen` id or as `ext_grid 0`. Those left out take no part. Default: by `max_p_mw`."""

    @field_validator("participation")
    @classmethod
    def _some_weight(cls, weights: dict[int | str, float]) -> dict[int | str, float]:
        if weights and not sum(weights.values()):
            raise ValueError("the weights add up to 0; give at least one generator a weight")
        return {device_name(key): weight for key, weight in weights.items()}
