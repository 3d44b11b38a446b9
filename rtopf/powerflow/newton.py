"""The power flow, and the gradient of f_t through it."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from rtopf.arrays import Complexes, Floats, Ints, Mask, phasors, stack
from rtopf.powerflow.regulation import Regulation
from rtopf.powerflow.sparse_lu import SingularMatrix, SparseLu
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point

PullBack = Callable[[Floats, Floats], tuple[Floats, Floats]]
ITERATIONS = 20
_FAST_ENOUGH = 0.05


class PowerFlow:
    """Newton's method on one pattern, whatever the bus types: a known angle or magnitude has a unit row."""

    def __init__(self, problem: Problem, tolerance: float):
        self.problem, self.network, self.tolerance = problem, problem.network, tolerance
        self._derivatives = d = Derivatives(problem)
        self._lu = SparseLu(d.rows, d.columns, 2 * self.network.nodes)
        self._diagonal = np.concatenate((d.diagonal, d.diagonal + 3 * len(d.row)))
        self.slack = np.zeros(self.network.nodes, dtype=bool)
        self.slack[problem.slack_nodes] = True
        self._factored_for: Mask | None = None
        self._by_column = np.lexsort((d.rows, d.columns))
        self._transposed = sparse.csr_matrix((np.ones(len(d.rows)), (d.columns, d.rows)))

    def regulation(self, regulate: bool, weights: Floats | None = None) -> Regulation:
        return Regulation(self.problem, self.solve, regulate, weights)

    def solve(self, v: Complexes, power: Complexes, keep: Mask) -> Complexes | None:
        """A `Solver`. The last factorisation is used again for as long as it converges fast."""
        known, nodes = np.concatenate((self.slack, keep)), len(v)
        reusable = self._factored_for is not None and bool((self._factored_for == known).all())
        previous, polar = np.inf, None
        for _ in range(ITERATIONS):
            terms, flowing = self._derivatives.flows(v)
            mismatch = stack(flowing - power)
            mismatch[known] = 0
            size = np.abs(mismatch).max()
            if size < self.tolerance:
                return v
            if polar is None:
                polar = np.concatenate((np.angle(v), np.abs(v)))
            try:
                if not reusable or size > _FAST_ENOUGH * previous:
                    self._factor(self._derivatives.jacobian(terms, flowing, polar[nodes:], None), known)
                    reusable = True
                polar -= self._lu.solve(mismatch)
            except SingularMatrix:
                break
            if not 0.05 < polar[nodes:].min() <= polar[nodes:].max() < 5:
                break
            v, previous = phasors(polar), size
        self._factored_for = None
        return None

    def adjoint(self, point: Point, conditions: Conditions, nodes: Ints, entries: Ints) -> PullBack:
        """From derivatives by (angles, magnitudes) and by `u`, to those by `u` and by the magnitudes at `nodes`.

        This is (12) to (19). `entries` of `u` follow from the power flow, and so hold the voltages at `nodes`. One
        transposed solve gives every row's adjoint: the change per unit injected there, or per unit of a known
        voltage. The function takes a row for each of several quantities, may overwrite its first argument, and holds
        until the next power flow.
        """
        d, rows = self._derivatives, self.network.device_rows
        jacobian = d.jacobian(*d.flows(point.v), np.abs(point.v), conditions)
        np.take(jacobian, self._by_column, out=self._transposed.data)
        known = np.zeros(2 * self.network.nodes, dtype=bool)
        known[rows[entries]] = True
        self._factor(jacobian, known)

        def pull_back(by_v: Floats, by_u: Floats) -> tuple[Floats, Floats]:
            balanced = np.zeros(by_v.shape)
            balanced[:, rows[entries]] = by_u[:, entries]
            adjoint = self._lu.solve(by_v + (self._transposed @ balanced.T).T, transposed=True)
            return by_u + np.where(known, -balanced, adjoint)[:, rows], adjoint[:, self.network.nodes + nodes]

        return pull_back

    def _factor(self, jacobian: Floats, known: Mask) -> None:
        self._factored_for = None
        jacobian[known[self._derivatives.rows]] = 0
        jacobian[self._diagonal[known]] = 1
        self._lu.factor(jacobian)
        self._factored_for = known
