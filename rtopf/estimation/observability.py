"""What the meters can and cannot see. It holds for the system that was factored last."""

import numpy as np

from rtopf.arrays import Complexes, Floats, stream
from rtopf.estimation.bad_data import SIGNIFICANT
from rtopf.estimation.least_squares import LeastSquares
from rtopf.estimation.pseudo_measurements import PseudoMeasurements
from rtopf.network.model import Network

_DRAWS = 200
"""They give a standard deviation to 5%."""


def lasting_errors(
    system: LeastSquares, pseudo: PseudoMeasurements, network: Network, v: Complexes
) -> dict[str, Floats]:
    """The standard deviations that the pseudo-measurements' errors leave, as a `Measurement`'s fields."""
    random, exact = stream(0, "observability"), np.zeros(system.slots.pseudo.start)
    va, vm = np.hsplit(np.array([system.solve(np.append(exact, pseudo.draw(random))).dx for _ in range(_DRAWS)]), 2)
    loadings = network.branches.loading((np.abs(v) + vm) * np.exp(1j * (np.angle(v) + va)))
    return {"vm_error_pu": vm.std(axis=0)[network.buses.node], "loading_error_percent": 100 * loadings.std(axis=0)}


def least_steps_seen(system: LeastSquares, pseudo: PseudoMeasurements) -> Floats:
    """By bus, the smallest step that one tick tells from noise, as a share of its load. 0 where it has none."""
    buses = len(pseudo.size)
    shares = np.zeros(buses)
    for bus in np.flatnonzero(pseudo.size):
        step = np.zeros(system.slots.size)
        step[system.slots.pseudo][[bus, bus + buses]] = pseudo.mean[[bus, bus + buses]]
        shares[bus] = np.sqrt(SIGNIFICANT / max(float(step @ system.solve(step).weighted), 1e-12)) * step.any()
    return shares
