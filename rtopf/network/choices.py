"""What a scenario decides about how a net is read."""

from dataclasses import dataclass

from rtopf.scenario.schema import Limits, Pv, Storage


@dataclass(frozen=True)
class Choices:
    limits: Limits
    pv: Pv
    storage: Storage
    inverters: bool
    """Whether each load bus gets one."""
    slack_voltage: str | float
