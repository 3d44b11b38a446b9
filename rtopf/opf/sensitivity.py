"""The optimum under nearby conditions, from one solution and one factorisation.

Write the problem as: minimise f(x) with lower <= c(x) <= upper, where c is the variables followed by the
constraints, and a change in demand moves the bounds of the balance. Each row has a multiplier m, and lies a
distance d from the bound that m belongs to. When those bounds move by b, and the gradient of f by g,

    H dx + Cᵀ dm = -g        C dx - (d / |m|) dm = b        f* changes by (x + dx / 2) · g - (m + dm / 2) · b

That is the envelope theorem and its next order. Both hold while no bound starts or stops
binding, and `Prediction.doubt` is what they miss where one does.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rtopf.arrays import Floats, clip
from rtopf.opf.solver import Opf, Solution
from rtopf.problem.state import Conditions

_FLAT = 1e-8
"""Added to H, for devices on one bus between which the objective does not choose."""
_COMPLIANCE = (1e-12, 1e10)
"""The range of d / |m|: from a bound that is rigid to one that is absent, both to within rounding."""
_MOST_SWITCHES = 200
"""If more bounds than this start or stop binding, a solve is cheaper than finding what that costs."""


@dataclass(frozen=True)
class Prediction:
    """A row for each of several conditions. Values are in f_t's unit."""

    value: Floats
    variables: Floats
    multipliers: Floats
    moves: Floats
    """b and g."""
    responses: Floats
    """dm and -dx, in f_t's unit."""
    doubt: Floats


class Sensitivity:
    def __init__(self, opf: Opf, solution: Solution, conditions: Conditions):
        """`opf` is on problem (4). Raises `RuntimeError` if the system is singular."""
        self._opf, self._network, self._solution, self._conditions = opf, opf.problem.network, solution, conditions
        x, self._bounds = solution.variables, opf.bounds(conditions)
        self._size, self._point = len(x), opf.point(x)
        self._value = opf.problem.value(self._point, conditions)
        constraints, gradient, jacobian, hessian = opf.linearise(solution, conditions)
        self._c, self._m = np.concatenate((x, constraints)), solution.multipliers.copy()
        self._equal = self._bounds[0] == self._bounds[1]
        fixed = np.flatnonzero(self._equal[: len(x)])  # IPOPT takes these out, so their multipliers are worked out
        self._m[fixed] = -(gradient + jacobian.T @ self._m[len(x) :])[fixed]
        distance = np.abs(self._c - self._own_side(self._bounds))
        self._binding = self._equal | (distance < np.abs(self._m))
        compliance = clip(np.where(self._equal, 0, distance / np.maximum(np.abs(self._m), 1e-100)), *_COMPLIANCE)
        self._rows = rows = sparse.vstack((sparse.identity(len(x)), jacobian), format="csr")
        blocks = [[hessian + _FLAT * sparse.identity(len(x)), rows.T], [rows, -sparse.diags(compliance)]]
        self._lu = splu(sparse.bmat(blocks, format="csc"))

    def _own_side(self, bounds: Floats) -> Floats:
        return np.where(self._m > 0, bounds[..., 1, :], bounds[..., 0, :])

    def predict(self, several: Sequence[Conditions]) -> Prediction:
        network, costs, given = self._network, self._network.costs, Conditions.stacked(several)
        drawn = network.demand_at(given.demand - self._conditions.demand, np.abs(self._point.v))
        bounds = np.array([self._opf.bounds(each) for each in several])
        bounds[:, :, self._size : self._size + 2 * network.nodes] = -np.hstack((drawn.real, drawn.imag))[:, None]
        with np.errstate(invalid="ignore"):
            moves = np.nan_to_num(self._own_side(bounds) - self._own_side(self._bounds), posinf=0, neginf=0)
        tilt = np.zeros((len(moves), self._size))
        tilt[:, 2 * network.nodes :][:, : len(self._point.u)] = (
            given.surcharge - self._conditions.surcharge
        ) / costs.price
        dx, dm = self._solve(-tilt, moves)
        change = ((self._solution.variables + dx / 2) * tilt).sum(axis=1) - ((self._m + dm / 2) * moves).sum(axis=1)
        value = self._value + costs.price * change
        # The terms of f_t that depend on the conditions alone.
        value += (given.upper - self._conditions.upper) @ costs.curtailment
        value -= costs.losses * network.base_mva * drawn.real.sum(axis=1)
        doubt = costs.price * self._switching(self._c + (self._rows @ dx.T).T, self._m + dm, bounds)
        moves, responses = np.hstack((moves, tilt)), costs.price * np.hstack((dm, -dx))
        return Prediction(value, self._solution.variables + dx, self._m + dm, moves, responses, doubt)

    def _solve(self, on_x: Floats, on_rows: Floats) -> tuple[Floats, Floats]:
        solution = self._lu.solve(np.hstack((on_x, on_rows)).T).T
        return solution[:, : self._size], solution[:, self._size :]

    def _switching(self, c: Floats, m: Floats, bounds: Floats) -> Floats:
        """What it costs to go back to the bounds that are passed, and what is gained by leaving those that pull."""
        problem, first = self._opf.problem, self._size + 2 * self._network.nodes
        passed = (c - clip(c, bounds[:, 0], bounds[:, 1])) * (~self._binding | self._equal)
        pulling = np.maximum(-np.sign(self._m) * m, 0) * (self._binding & (bounds[:, 0] < bounds[:, 1]))
        # A penalised limit can always be passed at its own price.
        weight = np.concatenate((problem.weight, problem.weight[: problem.currents.start])) / self._network.costs.price
        cost = np.abs(passed[:, first:]) ** problem.exponent @ weight
        passed[:, self._size - len(problem.weight) :] = pulling[:, self._size - len(problem.weight) :] = 0
        passed[np.abs(passed) < 1e-7] = 0
        hit, left = np.flatnonzero(passed.any(axis=0)), np.flatnonzero(pulling.any(axis=0))
        if len(hit) + len(left) > _MOST_SWITCHES:
            return np.full(len(cost), np.inf)
        if len(hit):
            give = self._solve(self._rows[hit].toarray(), np.zeros((len(hit), len(self._m))))[0][:, hit]
            cost += _energy(give, passed[:, hit])
        if len(left):
            pushed = np.zeros((len(left), len(self._m)))
            pushed[np.arange(len(left)), left] = np.sign(self._m[left])
            stiffness = -self._solve(np.zeros((len(left), self._size)), pushed)[1][:, left] * np.sign(self._m[left])
            cost += _energy(stiffness, pulling[:, left])
        return cost


def _energy(matrix: Floats, rows: Floats) -> Floats:
    """e · matrix⁻¹ e / 2 for each row e, over its entries that are not zero."""
    energy = np.zeros(len(rows))
    for k in np.flatnonzero(rows.any(axis=1)):
        used = rows[k].nonzero()[0]
        values, vectors = np.linalg.eigh(matrix[np.ix_(used, used)])
        energy[k] = ((rows[k, used] @ vectors) ** 2 / np.maximum(np.abs(values), _COMPLIANCE[0])).sum() / 2
    return energy
