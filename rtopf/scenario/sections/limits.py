"""`limits` and `penalty`."""

from typing import Annotated, Literal

from pydantic import Field

from rtopf.scenario.sections.base import Positive, Section, Voltage


class Limits(Section):
    vm_min_pu: Voltage | None = None
    """For every bus. Default: the network's, or 0.9 where it has none."""
    vm_max_pu: Voltage | None = None
    """For every bus. Default: the network's, or 1.1 where it has none."""
    max_loading_percent: Positive | None = None
    """For every rated branch. Default: the network's, or no limit where it has none."""
    ramp_percent_per_min: Positive | Literal["network"] | None = None
    """How fast a `gen` may move, as a share of its `max_p_mw`. `network` takes the file's rates. Default: freely."""


class Penalty(Section):
    voltage: Positive | None = None
    """Weight on squared voltage outside its limits. Default: 5e6, scaled to the network's prices."""
    slack: Positive | None = None
    """Weight on slack P and Q, in pu of 100 MVA. Default: 1e6, scaled to the network's prices and size."""
    branch: Positive | None = None
    """Weight on squared current, in pu of 100 MVA. Default: by each branch's rating, and 1e6 at 100 MVA."""
    exponent: Annotated[float, Field(ge=2, le=6)] = 2.5
    """The power of each violation."""
