"""What the meters can and cannot see. It holds for the system that was factored last."""

import numpy as np

from rtopf.arrays import Floats, stream
from rtopf.estimation.bad_data import SIGNIFICANT
from rtopf.estimation.least_squares import LeastSquares
from rtopf.estimation.pseudo_measurements import PseudoMeasurements

_DRAWS = 200
"""They give a standard deviation to 5%."""


def voltage_errors(system: LeastSquares, pseudo: PseudoMeasurements) -> Floats:
    """By bus, the standard deviation that the pseudo-measurements' errors leave in the voltage's magnitude."""
    random, exact = stream(0, "observability"), np.zeros(system.slots.pseudo.start)
    errors = [system.solve(np.append(exact, pseudo.draw(random))).dx for _ in range(_DRAWS)]
    return np.sqrt(np.mean(np.square(errors), axis=0))[np.split(system.bus_rows, 2)[1]]


def least_steps_seen(system: LeastSquares, pseudo: PseudoMeasurements) -> Floats:
    """By bus, the smallest step that one tick tells from noise, as a share of its load. 0 where it has none."""
    buses = len(pseudo.size)
    shares = np.zeros(buses)
    for bus in np.flatnonzero(pseudo.size):
        step = np.zeros(system.slots.size)
        step[system.slots.pseudo][[bus, bus + buses]] = pseudo.mean[[bus, bus + buses]]
        shares[bus] = np.sqrt(SIGNIFICANT / max(float(step @ system.solve(step).weighted), 1e-12)) * step.any()
    return shares
