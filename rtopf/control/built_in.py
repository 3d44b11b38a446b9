"""What makes a `Controller` of a built-in method, which works on per-unit points and conditions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from rtopf.control.protocol import Tick
from rtopf.prediction.predictor import Predictor
from rtopf.problem.state import Conditions, Point
from rtopf.problem.units import Units
from rtopf.signals import Layout, Reset, Setpoints


@dataclass(frozen=True)
class View:
    """A tick, as a method sees it."""

    time_s: float
    conditions: Conditions
    """Those that the next command aims at."""
    present: Conditions
    """Those of the measurement."""
    measured: Point | None
    estimated: bool
    """`measured` comes from imperfect meters."""
    reset: Point | None
    must_reset: bool
    """There is a reset, and it is to be taken whether it is better or not."""
    note: Callable[[str], None]


class Method(Protocol):
    def step(self, view: View) -> Point | None:
        """The next command, or None to send nothing."""


class BuiltIn:
    def __init__(self, method: Method, units: Units, predictor: Predictor, takes_every_reset: bool):
        self._method, self._units, self._predictor, self._takes_every_reset = (
            method,
            units,
            predictor,
            takes_every_reset,
        )

    @property
    def factorisations(self) -> int:
        """In the last step, if the method counts them."""
        return getattr(self._method, "factorisations", 0)

    def start(self, layout: Layout) -> None:
        """The methods have the network itself."""

    def step(self, tick: Tick) -> Setpoints | None:
        belief = self._predictor.believe(tick.estimate or tick.measurement, tick.horizon_s)
        reset = self._units.point(tick.reset) if isinstance(tick.reset, Reset) else None
        must_reset = reset is not None and self._takes_every_reset
        estimated = tick.estimate is not None and tick.estimate is not tick.measurement
        command = self._method.step(
            View(
                tick.measurement.time_s,
                belief.conditions,
                belief.present,
                belief.measured,
                estimated,
                reset,
                must_reset,
                tick.note,
            )
        )
        if command is None:
            return None
        return self._units.setpoints(Point(command.v, self._units.network.devices.couplings.drawn_in(command.u)))
