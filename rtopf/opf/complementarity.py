"""A small linear complementarity problem: z ≥ 0 and w = q + M z ≥ 0, with z · w = 0."""

import numpy as np

from rtopf.arrays import Floats

_RIDGE = 1e-9
"""M is only semidefinite: devices that share a bus act alike."""
_PATIENCE, _MOST_PIVOTS = 3, 100


def complementary(matrix: Floats, q: Floats) -> Floats | None:
    """z, by block pivoting, and by one pivot at a time where that makes no progress. None if it is not found."""
    scale = np.maximum(np.abs(np.diag(matrix)), _RIDGE) ** -0.5
    matrix, q = matrix * np.outer(scale, scale) + _RIDGE * np.eye(len(q)), q * scale
    basic, fewest, patience = q < 0, len(q) + 1, _PATIENCE
    for _ in range(_MOST_PIVOTS):
        z = np.zeros(len(q))
        z[basic] = np.linalg.solve(matrix[np.ix_(basic, basic)], -q[basic])
        wrong = np.flatnonzero(np.where(basic, z, q + matrix @ z) < 0)
        if not len(wrong):
            return z * scale
        patience, fewest = _PATIENCE if len(wrong) < fewest else patience - 1, min(fewest, len(wrong))
        basic[wrong if patience > 0 else wrong[-1]] ^= True
    return None
