"""The linear system of one primal-dual Newton iteration.

With x the angles and magnitudes, λ the new prices, and the balance c(x) - A u = 0:

    (H + diag(w)) dx + Jᵀ λ = -g_x        diag(d) du - Aᵀ λ = -g_u        J dx - A du = -c

The second equation gives du, which leaves [[J, -A d⁻¹ Aᵀ], [H + diag(w), Jᵀ]] of order 4n. In this order of rows
the diagonal is J's, so the factorisation fills in little. A fixed entry of x has an enormous w.
"""

import numpy as np

from rtopf.arrays import Floats
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.sparse_lu import SparseLu


class Kkt:
    def __init__(self, derivatives: Derivatives):
        self._d = d = derivatives
        self.factorisations = 0
        self._size = size = 2 * d.network.nodes
        self._rows, every = d.network.device_rows, np.arange(size)
        self._diagonal = np.concatenate((d.diagonal, d.diagonal + 3 * len(d.row)))
        rows = np.concatenate((d.rows, every, d.rows + size, d.columns + size))
        columns = np.concatenate((d.columns, every + size, d.columns, d.rows + size))
        self._lu = SparseLu(rows, columns, 2 * size)

    def factor(self, jacobian: Floats, hessian: Floats, on_x: Floats, inverse_on_u: Floats) -> None:
        """`on_x` is w. `inverse_on_u` is d⁻¹, which is 0 for a fixed entry of u."""
        self.factorisations += 1
        self._hessian, self._inverse = hessian.copy(), inverse_on_u
        self._hessian[self._diagonal] += on_x
        yielding = np.bincount(self._rows, inverse_on_u, self._size)
        self._lu.factor(np.concatenate((jacobian, -yielding, self._hessian, jacobian)))

    def solve(self, by_x: Floats, by_u: Floats, balance: Floats | float) -> tuple[Floats, Floats, Floats]:
        """dx, du and λ."""
        right = np.concatenate((-balance - np.bincount(self._rows, self._inverse * by_u, self._size), -by_x))
        solution = self._lu.solve(right)
        prices = solution[self._size :]
        return solution[: self._size], self._inverse * (prices[self._rows] - by_u), prices

    def transposed_jacobian(self, jacobian: Floats, prices: Floats) -> Floats:
        """Jᵀ λ."""
        return np.bincount(self._d.columns, jacobian * prices[self._d.rows], self._size)
