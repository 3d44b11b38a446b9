"""The batteries' state of charge, which makes a step's conditions depend on the steps before."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rtopf.arrays import Floats, clip
from rtopf.network.batteries import Batteries
from rtopf.plant.segments import Segment
from rtopf.problem.state import Conditions


def within_energy(conditions: Conditions, batteries: Batteries, charge: Floats, step_s: float) -> Conditions:
    """With ranges in which no command, held for the whole step, passes an energy limit."""
    if not len(entries := batteries.device):
        return conditions
    whole = batteries.capacity * 3600 / step_s
    most_in, most_out = (
        (1 - charge) * whole / batteries.efficiency,
        (charge - batteries.least) * whole * batteries.efficiency,
    )
    lower, upper = conditions.lower.copy(), conditions.upper.copy()
    lower[entries], upper[entries] = clip(np.array([lower[entries], upper[entries]]), -most_in, most_out)
    return replace(conditions, lower=lower, upper=upper, surcharge=batteries.surcharge(charge, len(lower)))


def charge_after(segments: Sequence[Segment], batteries: Batteries, charge: Floats) -> Floats:
    """It stays as it is while the power flow has no solution."""
    for segment in segments if len(charge) else ():
        if segment.point is not None:
            out = segment.point.u[batteries.device]
            drawn = np.where(out > 0, out / batteries.efficiency, out * batteries.efficiency)
            charge = charge - drawn * segment.held_s / 3600 / batteries.capacity
    return clip(charge, batteries.least, 1.0)  # rounding alone
