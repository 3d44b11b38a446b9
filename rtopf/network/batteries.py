"""The energy side of controlled `storage`s. A state of charge is a share of `max_e_mwh`."""

from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats, Ints


@dataclass(frozen=True)
class Batteries:
    device: Ints
    """Positions in `Devices`."""
    capacity: Floats
    """In pu hours."""
    least: Floats
    initial: Floats
    efficiency: Floats
    prices: tuple[float, float]
    """Of a unit of power, when empty and when full."""

    def surcharge(self, charge: Floats, entries: int) -> Floats:
        """`Conditions.surcharge`. A battery that has not reported counts as it was at the start."""
        surcharge, (empty, full) = np.zeros(entries), self.prices
        if len(self.device):
            usable = (np.where(np.isnan(charge), self.initial, charge) - self.least) / (1 - self.least)
            surcharge[self.device] = empty + (full - empty) * usable
        return surcharge
