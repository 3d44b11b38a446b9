"""The energy limits of controlled `storage`s."""

import numpy as np
import pandas as pd

from rtopf.arrays import Ints
from rtopf.errors import InputError, listing
from rtopf.network.batteries import Batteries
from rtopf.readers.pandapower.tables import numbers
from rtopf.scenario.sections.devices import Storage

_EFFICIENCY = 0.95
"""Each way: about 90% for the round trip, as for lithium-ion with its converter."""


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
