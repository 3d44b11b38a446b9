"""What devices make of their commands: the error e of (6), and a first-order lag."""

import numpy as np

from rtopf.arrays import Floats, stream
from rtopf.scenario.schema import Imperfections


class Actuators:
    def __init__(self, u: Floats, vm: Floats, imperfections: Imperfections, seed: int):
        self._error, self.lag_s, self._seed = imperfections.device_error, imperfections.device_lag_s, seed
        self._size = len(u)
        self._from = self._target = np.concatenate((u, vm))
        self._since_s = 0.0

    def command(self, u: Floats, vm: Floats, time_s: float, number: int) -> None:
        """`number` picks the draw, so that a command has the same error whenever it arrives."""
        if self._error:
            u = u * (1 + self._error * stream(self._seed, "devices", number).standard_normal(len(u)))
        self._from = np.concatenate(self.at(time_s))
        self._target, self._since_s = np.concatenate((u, vm)), time_s

    def at(self, time_s: float) -> tuple[Floats, Floats]:
        """The powers and voltages that devices aim for."""
        state = self._target
        if self.lag_s:
            state = state + (self._from - state) * np.exp((self._since_s - time_s) / self.lag_s)
        return state[: self._size], state[self._size :]
