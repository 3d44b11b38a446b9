"""The limited-memory BFGS matrix in compact form (Byrd, Nocedal and Schnabel, 1994).

B = θI - W M Wᵀ, with W = [Y, θS] and M⁻¹ = [[-D, Lᵀ], [L, θSᵀS]], where D and L are the diagonal and the
strictly lower triangle of SᵀY.
"""

import numpy as np

from rtopf.arrays import Floats, Mask


class Pairs:
    """The last few steps `s` and their changes in gradient `y`, as rows, oldest first."""

    def __init__(self, size: int, memory: int):
        self._memory = memory
        self.s = self.y = np.empty((0, size))

    def add(self, s: Floats, y: Floats) -> None:
        """Unless they show no positive curvature."""
        if s @ y > 1e-8 * np.sqrt((s @ s) * (y @ y)):
            self.s, self.y = (
                np.concatenate((self.s, s[None]))[-self._memory :],
                np.concatenate((self.y, y[None]))[-self._memory :],
            )

    def forget(self) -> None:
        self.s = self.y = self.s[:0]


def curvature(s: Floats, y: Floats, stiff_share: float) -> float:
    """θ from one pair: a weighted geometric mean of yᵀy / sᵀy, which follows the stiffest direction, and sᵀy / sᵀs."""
    along = s @ y
    return float((y @ y / along) ** stiff_share * (along / (s @ s)) ** (1 - stiff_share))


class CompactBfgs:
    """Its methods may raise `LinAlgError`."""

    def __init__(self, theta: float, s: Floats, y: Floats):
        self.theta, k, products = theta, len(s), s @ y.T
        self.w: Floats = np.concatenate((y, theta * s))
        """Wᵀ."""
        middle, each = np.zeros((2 * k, 2 * k)), np.arange(k)
        middle[each, each], middle[k:, :k] = -products.diagonal(), products * (each[:, None] > each)
        middle[:k, k:], middle[k:, k:] = middle[k:, :k].T, theta * (s @ s.T)
        self.m_inverse, self.m = middle, np.linalg.inv(middle)

    def times(self, vector: Floats) -> Floats:
        return self.theta * vector - (self.m @ (self.w @ vector)) @ self.w

    def solve_within(self, free: Mask, right: Floats, known: Floats | None = None) -> Floats:
        """x with (B + GᵀG)[free, free] x = right, by the Sherman–Morrison–Woodbury formula. `known` is G."""
        w = (self.w if known is None else np.vstack((self.w, known))).compress(free, axis=1)
        middle = -np.eye(len(w))
        middle[: len(self.w), : len(self.w)] = self.m_inverse
        inner = np.linalg.solve(middle - w @ w.T / self.theta, w @ right)
        return right / self.theta + inner @ w / self.theta**2
