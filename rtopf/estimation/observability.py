"""What the meters can and cannot see, for `rtopf check`."""

import numpy as np

from rtopf.arrays import Floats
from rtopf.estimation.estimator import Estimator
from rtopf.estimation.surprises import SURE


def least_steps_seen(estimator: Estimator) -> Floats:
    """By bus, the smallest step that one tick tells from noise, as a share of its load. 0 where it has none.

    It holds for the estimator's last fit.
    """
    system, load = estimator.system, estimator.prior.mean
    buses = len(load) // 2
    shares = np.zeros(buses)
    for bus in np.flatnonzero(estimator.prior.size[:buses]):
        step = np.zeros(system.claims.size)
        step[system.claims.prior][[bus, bus + buses]] = load[[bus, bus + buses]]
        shares[bus] = np.sqrt(SURE / max(float(step @ system.solve(step).scores), 1e-12)) * step.any()
    return shares
