"""Solving the OPF again and again as the conditions change."""

import contextlib
import threading
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np
from scipy.sparse.linalg import spsolve

from rtopf.arrays import Floats, clip, stack
from rtopf.errors import RunError
from rtopf.opf.formulation import formulate
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "max_iter": 500,
    "bound_relax_factor": 0,  # a violation below zero, to the power 2.5, is NaN
}
_WARM = {
    "max_iter": 60,
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    "warm_start_bound_push": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
}
_VM_RANGE = (0.3, 2.0)
_ONE_AT_A_TIME = threading.Lock()  # IPOPT's linear solver, MUMPS, is not thread-safe


class OpfFailed(RunError):
    pass


class Opf:
    """IPOPT on problem (4) or, if `hard`, with the limits as constraints. Each solve warm-starts the next."""

    def __init__(self, problem: Problem, hard: bool = False, margin: float = 0.0, nameplate: bool = False):
        """`nameplate` reads MATPOWER ratings as apparent power, and adds the limits on angle differences."""
        self.problem, self._hard, self._margin, self._nameplate = problem, hard, margin, nameplate
        self._cold = self._solver(formulate(problem, hard, nameplate), {})
        self._warm: Any = None
        self._last: dict[str, Any] | None = None

    @staticmethod
    def _solver(nlp: Any, options: dict[str, Any], **derivatives: Any) -> Any:
        quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
        with _ONE_AT_A_TIME:
            return ca.nlpsol("opf", "ipopt", nlp, quiet | derivatives | {"ipopt": _OPTIONS | options})

    def solve(self, conditions: Conditions, guess: Point | None = None) -> Point:
        """A local optimum: from the last solution, or else from `guess`, or else from the unloaded network."""
        data = self._bounds(conditions) | {"p": stack(conditions.demand)}
        if self._last is not None:
            if self._warm is None:
                names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
                shared = {option: self._cold.get_function(name) for option, name in names.items()}
                self._warm = self._solver(self._cold.oracle(), _WARM, **shared)
            if found := self._attempt(self._warm, data | self._last):
                return found
        for start in filter(None, (guess, self._unloaded(conditions))):
            if found := self._attempt(self._cold, data | {"x0": self._variables(start)}):
                return found
        raise OpfFailed(f"IPOPT found no optimum ({self._cold.stats()['return_status'].replace('_', ' ')})")

    def _attempt(self, solver: Any, arguments: dict[str, Any]) -> Point | None:
        with _ONE_AT_A_TIME:
            result = solver(**arguments)
        if not solver.stats()["success"]:
            return None
        self._last = {"x0": result["x"], "lam_x0": result["lam_x"], "lam_g0": result["lam_g"]}
        x, nodes = result["x"].full().ravel(), self.problem.network.nodes
        u = x[2 * nodes : 2 * nodes + 2 * len(self.problem.network.devices)]
        return Point(x[nodes : 2 * nodes] * np.exp(1j * x[:nodes]), u)

    def _variables(self, point: Point) -> Floats:
        violations = np.full(0 if self._hard else len(self.problem.weight), 1e-3)
        return np.concatenate((self._unwrapped(point), np.abs(point.v), point.u, violations))

    def _unwrapped(self, point: Point) -> Floats:
        """Angles within half a turn of the first slack's."""
        devices = self.problem.network.devices
        reference = devices.va_set[devices.slack][0]
        return np.angle(point.v * np.exp(-1j * reference)) + reference

    def _unloaded(self, conditions: Conditions) -> Point:
        """1 pu everywhere, at the angles that transformers' phase shifts give."""
        network, slack = self.problem.network, self.problem.slack_nodes
        branches = network.branches
        series = np.abs(branches.y_other)
        shift = np.angle(branches.y_other / branches.y_other[::-1]) / 2
        # The half angle leaves the sign open; a series admittance is mostly inductive or resistive.
        shift = np.where((-branches.y_other * np.exp(-1j * shift + 0.25j * np.pi)).real >= 0, shift, shift + np.pi)
        shift = np.where(np.isclose(branches.y_other, branches.y_other[::-1]), 0, shift)
        unit = replace(branches, y_self=series + 0j, y_other=-series * np.exp(1j * shift))
        matrix = replace(network, branches=unit, shunt=np.zeros(network.nodes, dtype=complex)).admittance
        v = np.zeros(network.nodes, dtype=complex)
        v[slack] = np.exp(1j * network.devices.va_set[network.devices.slack])
        rest = np.setdiff1d(np.arange(network.nodes), slack)
        if len(rest):
            v[rest] = spsolve(matrix[rest][:, rest].tocsc(), -(matrix[rest] @ v))
        return Point(np.exp(1j * np.angle(v)), clip(network.devices.initial, conditions.lower, conditions.upper))

    def _bounds(self, conditions: Conditions) -> dict[str, Floats]:
        problem, network, nodes = self.problem, self.problem.network, self.problem.network.nodes
        va = np.outer((-np.inf, np.inf), np.ones(nodes))
        va[:, problem.slack_nodes] = network.devices.va_set[network.devices.slack]
        vm = np.outer(_VM_RANGE, np.ones(nodes))
        vm[:, problem.held_nodes] = problem.held_range(conditions)
        u = np.array([conditions.lower, conditions.upper])
        u[:, problem.balancing] = [[-np.inf], [np.inf]]
        lower, upper = problem.bounds(conditions, self._margin)
        variables, constraints = [va, vm, u], [np.zeros((2, 2 * nodes)), np.array([lower, upper])]
        if not self._hard:
            variables.append(np.outer((0, np.inf), np.ones(len(upper))))
            lower = lower[: problem.currents.start]
            constraints[1][0] = -np.inf
            constraints.append(np.array([lower, np.full(len(lower), np.inf)]))
        if self._nameplate:
            angles = network.branches.angle_limits
            constraints.append(angles[:, np.isfinite(angles).any(axis=0)])
        (lbx, ubx), (lbg, ubg) = np.hstack(variables), np.hstack(constraints)
        return {"lbx": lbx, "ubx": ubx, "lbg": lbg, "ubg": ubg}


class Dispatcher:
    """The optimum that a controller aims for: within hard limits if it has them and they can be met."""

    def __init__(self, problem: Problem, hard: bool, margin: float):
        self._problem = problem
        self._hard = Opf(problem, hard=True, margin=margin) if hard else None
        self._penalised: Opf | None = None

    def solve(self, conditions: Conditions, guess: Point | None = None) -> Point:
        if self._hard is not None:
            with contextlib.suppress(OpfFailed):
                return self._hard.solve(conditions, guess)
        self._penalised = self._penalised or Opf(self._problem)
        return self._penalised.solve(conditions, guess)
