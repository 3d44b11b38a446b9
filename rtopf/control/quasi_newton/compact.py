"""The limited-memory BFGS matrix in compact form (Byrd, Nocedal and Schnabel, 1994).

B = θI - W M Wᵀ, with W = [Y, θS] and M⁻¹ = [[-D, Lᵀ], [L, θSᵀS]], where D and L are the diagonal and the
strictly lower triangle of SᵀY.
"""

import numpy as np

from rtopf.arrays import Floats, Mask

_STIFF_SHARE = 0.8
"""θ is a weighted geometric mean of yᵀy / sᵀy and sᵀy / sᵀs. The usual choice, the first alone, follows the
stiffest penalty, and makes the steps too short to keep up while the memory is still filling."""


class CompactBfgs:
    def __init__(self, size: int, memory: int, theta: float):
        self._memory, self.theta = memory, theta
        self.w: Floats = np.empty((0, size))
        """Wᵀ."""
        self._s = self._y = self.w
        self.m: Floats = np.empty((0, 0))
        self._m_inverse = self.m

    def update(self, s: Floats, y: Floats) -> None:
        """Add the pair of a step and its change in gradient, unless it shows no positive curvature."""
        curvature = s @ y
        if not curvature > 1e-8 * np.sqrt((s @ s) * (y @ y)):
            return
        self._s, self._y = np.vstack((self._s, s))[-self._memory :], np.vstack((self._y, y))[-self._memory :]
        self.theta = float((y @ y / curvature) ** _STIFF_SHARE * (curvature / (s @ s)) ** (1 - _STIFF_SHARE))
        products: Floats = self._s @ self._y.T
        k = len(products)
        middle = np.zeros((2 * k, 2 * k))
        np.fill_diagonal(middle[:k, :k], -products.diagonal())
        middle[k:, :k] = np.tril(products, -1)
        middle[:k, k:], middle[k:, k:] = middle[k:, :k].T, self.theta * (self._s @ self._s.T)
        try:
            self.m, self._m_inverse = np.linalg.inv(middle), middle
            self.w = np.vstack((self._y, self.theta * self._s))
        except np.linalg.LinAlgError:
            self.forget()

    def forget(self) -> None:
        self._s = self._y = self.w = self._s[:0]
        self.m = self._m_inverse = np.empty((0, 0))

    def times(self, vector: Floats) -> Floats:
        return self.theta * vector - (self.m @ (self.w @ vector)) @ self.w

    def solve_within(self, free: Mask, right: Floats) -> Floats:
        """x with B[free, free] x = right, by the Sherman–Morrison–Woodbury formula."""
        w = self.w[:, free]
        inner = np.linalg.solve(self._m_inverse - w @ w.T / self.theta, w @ right)
        return right / self.theta + inner @ w / self.theta**2
