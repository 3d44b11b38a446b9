"""The linear system of one primal-dual Newton iteration.

With x the angles and magnitudes, λ the new prices, and the balance c(x) - A u = 0:

    (H + diag(w)) dx + Jᵀ λ = -g_x        diag(d) du - Aᵀ λ = -g_u        J dx - A du = -c

The second equation gives du, which leaves [[J, -A d⁻¹ Aᵀ], [H + diag(w), Jᵀ]] of order 4n. In this order of rows
the diagonal is J's, so the factorisation fills in little. A fixed entry of x has an enormous w. A coupling of two
entries of u makes a 2 by 2 block of d, which is inverted as one.
"""

import numpy as np

from rtopf.arrays import Floats
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.sparse_lu import SparseLu

_REGULAR = 1e-10
"""The share of a block's off-diagonal entry that its determinant is kept from losing to rounding."""


class Kkt:
    def __init__(self, derivatives: Derivatives):
        self._d = d = derivatives
        self.factorisations = 0
        self._size = size = 2 * d.network.nodes
        self._rows, every = d.network.device_rows, np.arange(size)
        self._diagonal = np.concatenate((d.diagonal, d.diagonal + 3 * len(d.row)))
        couplings = d.network.devices.couplings
        self._pairs, self._pair_of = np.unique([couplings.leader, couplings.follower], axis=1, return_inverse=True)
        ends = self._rows[self._pairs]
        places = np.concatenate((every * (size + 1), self._rows * (size + 1), (ends * size + ends[::-1]).ravel()))
        places, where = np.unique(places, return_inverse=True)
        self._places, self._where = len(places), where[size:]
        rows = np.concatenate((d.rows, places // size, d.rows + size, d.columns + size))
        columns = np.concatenate((d.columns, places % size + size, d.columns, d.rows + size))
        self._lu = SparseLu(rows, columns, 2 * size)

    def factor(self, jacobian: Floats, hessian: Floats, on_x: Floats, on_u: Floats, across: Floats) -> None:
        """`on_x` is w, and `on_u` the diagonal of d. `across` is what each coupling adds off it."""
        self.factorisations += 1
        self._hessian, self._inverse, self._across = hessian.copy(), 1 / on_u, across
        self._hessian[self._diagonal] += on_x
        if len(across):
            across = np.bincount(self._pair_of.ravel(), across)
            own = on_u[self._pairs] * (1 + _REGULAR)
            determinant = own[0] * own[1] - across**2
            self._inverse[self._pairs], self._across = own[::-1] / determinant, -across / determinant
        yielding = np.bincount(self._where, np.concatenate((self._inverse, self._across, self._across)), self._places)
        self._lu.factor(np.concatenate((jacobian, -yielding, self._hessian, jacobian)))

    def solve(self, by_x: Floats, by_u: Floats, balance: Floats | float) -> tuple[Floats, Floats, Floats]:
        """dx, du and λ."""
        right = np.concatenate((-balance - np.bincount(self._rows, self._divided(by_u), self._size), -by_x))
        solution = self._lu.solve(right)
        prices = solution[self._size :]
        return solution[: self._size], self._divided(prices[self._rows] - by_u), prices

    def _divided(self, values: Floats) -> Floats:
        """d⁻¹ times them."""
        result = self._inverse * values
        if len(self._across):
            result[self._pairs] += self._across * values[self._pairs[::-1]]
        return result

    def transposed_jacobian(self, jacobian: Floats, prices: Floats) -> Floats:
        """Jᵀ λ."""
        return np.bincount(self._d.columns, jacobian * prices[self._d.rows], self._size)
