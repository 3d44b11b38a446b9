"""Weighted least squares under the power balance, linearised.

The *claims* are one vector: the meters on angles and magnitudes, on loads and on devices, then the loads' prior.
Each has a variance r, and a misfit e to the present point. Its *score* s is the misfit that is left, over r. With x
the voltages, W their meters' weights and λ the multipliers of the balance c, eliminating loads and devices leaves

    J dx - V λ = -(c + the loads' and devices' own corrections)        W dx + Jᵀ λ = W e_x

where V is the variance of each node's injection. A node with no load has none, so its balance is exact. The prior
also has a few common *shapes*, each with an unknown factor. They border the system, and cost a solve each.
"""

from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Complexes, Floats, stack
from rtopf.powerflow.sparse_lu import SparseLu
from rtopf.problem.derivatives import Derivatives
from rtopf.problem.objective import Problem

_FIXED = 1e20
"""The weight that holds a slack's angle."""
TIE = "tie"
"""The table of a device that stands for an area's peers. As a slack, it only steadies angles that no meter gives."""


class Claims:
    """Where each kind lies in the vector. By bus or by device, angles or P come first."""

    def __init__(self, buses: int, devices: int):
        self.voltages, self.loads = slice(0, 2 * buses), slice(2 * buses, 4 * buses)
        self.devices = slice(4 * buses, 4 * buses + 2 * devices)
        self.meters, self.prior = slice(0, self.devices.stop), slice(self.devices.stop, self.devices.stop + 2 * buses)
        self.size = self.prior.stop


@dataclass(frozen=True)
class Fit:
    scores: Floats
    dx: Floats
    factors: Floats


class LeastSquares:
    def __init__(self, problem: Problem, shapes: Floats, impedance_error: float):
        """`shapes` has a row for each. `impedance_error` is how far the model's branches may be off."""
        self._network = network = problem.network
        self._d, self._slack, self._shapes = Derivatives(problem), problem.slack_nodes, shapes
        self.claims, self._impedance_error = Claims(len(network.buses.ids), len(network.devices)), impedance_error
        self._pin = np.where(network.devices.table[network.devices.slack] == TIE, 1, _FIXED)
        d, size = self._d, 2 * network.nodes
        self.bus_rows = np.concatenate((network.buses.node, network.buses.node + network.nodes))
        self._diagonal, every = np.concatenate((d.diagonal, d.diagonal + 3 * len(d.row))), np.arange(size)
        self._kept = np.arange(len(d.rows)) if impedance_error else self._diagonal
        rows = np.concatenate((d.rows, d.rows[self._kept], every + size, d.columns + size))
        columns = np.concatenate((d.columns, d.columns[self._kept] + size, every, d.rows + size))
        self._lu, self._size = SparseLu(rows, columns, 2 * size), size

    def imbalance(self, v: Complexes, load: Floats, u: Floats) -> Floats:
        return stack(self._d.flows(v)[1]) + self._by_row(load) - self._network.injection(u)

    def factor(self, v: Complexes, variance: Floats, covariance: Floats) -> None:
        """A missing meter has an infinite `variance`, unless it is a device's. `covariance` is the factors'."""
        claims, d = self.claims, self._d
        self._weight, self._own = 1 / variance[claims.voltages], variance[claims.devices]
        self._prior, self.variance = variance[claims.prior], np.where(np.isfinite(variance), variance, 0)
        self._between = 1 / (self._prior + variance[claims.loads])
        self._gain = self._prior * self._between
        spread = self._branch_variance(v)
        spread[self._diagonal] += self._by_row(self._prior * (1 - self._gain)) + self._network.injection(self._own)
        weight = self._by_row(self._weight)
        weight[self._slack] += self._pin
        jacobian = d.jacobian(*d.flows(v), np.abs(v), None)
        self._lu.factor(np.concatenate((jacobian, -spread[self._kept], weight, jacobian)))
        misfits = np.zeros((len(self._shapes), claims.size))
        misfits[:, claims.prior] = self._shapes
        responses = [self._without_shapes(misfit, 0.0) for misfit in misfits]
        self._shape_scores, self._shape_dx = (np.array(each) for each in zip(*responses, strict=True))
        self.information = self._shapes @ self._shape_scores[:, claims.prior].T
        """What this tick's meters say of the factors, as an inverse covariance."""
        self._posterior = np.linalg.solve(np.eye(len(covariance)) + covariance @ self.information, covariance)

    def solve(self, misfit: Floats, imbalance: Floats | float = 0.0) -> Fit:
        scores, dx = self._without_shapes(misfit, imbalance)
        factors = -self._posterior @ (self._shapes @ scores[self.claims.prior])
        return Fit(scores + factors @ self._shape_scores, dx + factors @ self._shape_dx, factors)

    def misfit(self, fit: Fit) -> float:
        """The claims' squared misfits that are left, each over its variance."""
        return float(self.variance @ fit.scores**2)

    def _without_shapes(self, misfit: Floats, imbalance: Floats | float) -> tuple[Floats, Floats]:
        claims, network, size = self.claims, self._network, self._size
        voltages, apart = misfit[claims.voltages], misfit[claims.loads] - misfit[claims.prior]
        corrected = self._by_row(misfit[claims.prior] + self._gain * apart) - network.injection(misfit[claims.devices])
        solution = self._lu.solve(np.concatenate((-imbalance - corrected, self._by_row(self._weight * voltages))))
        dx, prices = solution[:size], solution[size:]
        on_meters = self._between * apart + self._gain * prices[self.bus_rows]
        on_voltages = self._weight * (voltages - dx[self.bus_rows])
        return np.concatenate(
            (on_voltages, on_meters, -prices[network.device_rows], prices[self.bus_rows] - on_meters)
        ), dx

    def _by_row(self, by_bus: Floats) -> Floats:
        return np.bincount(self.bus_rows, by_bus, self._size)

    def _branch_variance(self, v: Complexes) -> Floats:
        """A wrong impedance scales the flows at both ends of its branch together."""
        d, branches = self._d, self._network.branches
        if not self._impedance_error:
            return np.zeros(len(d.rows))
        ends = v[branches.node]
        flows = self._impedance_error * ends * np.conj(branches.y_self * ends + branches.y_other * ends[::-1])
        parts = np.array([flows.real, flows.imag])
        # Axes: P or Q, twice, then the end, twice, then the branches.
        products = parts[:, None, :, None] * parts[None, :, None, :]
        where = len(d.row) * np.arange(4).reshape(2, 2, 1, 1, 1) + d.entry(branches.node[:, None], branches.node[None])
        return np.bincount(where.ravel(), products.ravel(), len(d.rows))
