"""The energy side of controlled `storage`s. A state of charge is a share of `max_e_mwh`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rtopf.arrays import Floats, Ints
from rtopf.errors import InputError, listing
from rtopf.network.tables import numbers
from rtopf.scenario.schema import Storage

_EFFICIENCY = 0.95
"""Each way: about 90% for the round trip, as for lithium-ion with its converter."""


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


def read_batteries(
    table: pd.DataFrame, device: Ints, base_mva: float, settings: Storage, notes: list[str]
) -> Batteries:
    most, least = numbers(table, "max_e_mwh"), numbers(table, "min_e_mwh", 0)
    given, efficiency = numbers(table, "soc_percent") / 100, numbers(table, "efficiency_percent", _EFFICIENCY)
    efficiency = np.where(efficiency > 1, efficiency / 100, efficiency)  # SimBench writes 0.95 for 95%
    efficiency = np.full(len(table), settings.efficiency) if settings.efficiency else efficiency
    with np.errstate(all="ignore"):
        floor = least / most
    initial = np.where(np.isnan(given), (1 + floor) / 2, given)
    for wrong, text in (
        (
            ~((least >= 0) & (least < most) & np.isfinite(most)),
            "max_e_mwh must be above min_e_mwh, and that at least 0",
        ),
        (~((floor - 1e-9 <= initial) & (initial <= 1)), "soc_percent must lie between min_e_mwh's share and 100"),
        (~((efficiency > 0) & (efficiency <= 1)), "efficiency_percent must be above 0, and at most 100"),
    ):
        if wrong.any():
            raise InputError(
                f"storage {listing(table.index[wrong])}: {text}. Correct it, or set storage.control: none."
            )
    if len(table):
        steer = "" if settings.soc_cost else ", so only their own costs keep them from emptying; see storage.soc_cost"
        shares = listing(np.unique(efficiency).round(4))
        notes.append(
            f"storage {listing(table.index)}: controlled, at an efficiency of {shares} "
            f"each way, with no self-discharge. The optimum is of one instant{steer}."
        )
    if np.isnan(given).any():
        notes.append(f"storage {listing(table.index[np.isnan(given)])}: no soc_percent, so they start half full.")
    prices = (settings.soc_cost.empty * base_mva, settings.soc_cost.full * base_mva) if settings.soc_cost else (0, 0)
    return Batteries(device, most / base_mva, floor, initial, efficiency, prices)
