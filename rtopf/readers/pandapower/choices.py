"""What a scenario decides about how a net is read."""

from dataclasses import dataclass

from rtopf.scenario.sections.devices import Pv, Storage
from rtopf.scenario.sections.limits import Limits


@dataclass(frozen=True)
class Choices:
    limits: Limits
    pv: Pv
    storage: Storage
    inverters: bool
    """Whether each load bus gets one."""
    slack_voltage: str | float
    single_opf: bool = False
    """As `runopp` reads a net: storage has no energy limits, and one `ext_grid` of an island keeps its angle."""
