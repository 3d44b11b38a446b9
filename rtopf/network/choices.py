"""What a scenario decides about how a net is read."""

from dataclasses import dataclass

from rtopf.scenario.schema import Limits, Pv


@dataclass(frozen=True)
class Choices:
    limits: Limits
    pv: Pv
    inverters: bool
    """Whether each load bus gets one."""
    slack_voltage: str | float
