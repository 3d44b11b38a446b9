"""IPOPT, through casadi."""

import threading
from dataclasses import dataclass
from typing import Any

import casadi as ca

from rtopf.arrays import Floats
from rtopf.errors import RunError

_OPTIONS = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-8,
    "max_iter": 200,
    "bound_relax_factor": 0,  # a violation below zero, to the power 2.5, is NaN
}
WARM = {
    "max_iter": 60,
    "warm_start_init_point": "yes",
    "mu_init": 1e-7,
    "warm_start_bound_push": 1e-7,
    "warm_start_slack_bound_push": 1e-7,
    "warm_start_mult_bound_push": 1e-7,
}
ONE_AT_A_TIME = threading.Lock()  # IPOPT's linear solver, MUMPS, is not thread-safe


class OpfFailed(RunError):
    @property
    def advice(self) -> str:
        """For a problem whose limits can give way. Only one outcome says anything of the loads."""
        if "Infeasible" in str(self):
            return "The network cannot carry its loads. Check them, and its impedances."
        return "Check the network for extreme impedances, costs or limits."


@dataclass(frozen=True)
class Solution:
    """In the terms of its NLP, whose objective is f_t over the price."""

    variables: Floats
    multipliers: Floats
    """Of the variables' bounds, then of the constraints. Positive at an upper bound."""


class Ipopt:
    """Solvers of one NLP, each with further options. They share the derivatives, which take longest to build."""

    def __init__(self, nlp: Any, options: dict[str, Any]):
        self.options, self.status = options, ""
        self.first = _solver(nlp, options)
        self._variants = {repr(options): self.first}

    def attempt(self, arguments: dict[str, Any], options: dict[str, Any]) -> dict[str, Floats] | None:
        """`x`, `lam_x` and `lam_g`, or None if it fails."""
        if (key := repr(options := self.options | options)) not in self._variants:
            names = {"grad_f": "nlp_grad_f", "jac_g": "nlp_jac_g", "hess_lag": "nlp_hess_l"}
            shared = {option: self.first.get_function(name) for option, name in names.items()}
            self._variants[key] = _solver(self.first.oracle(), options, **shared)
        with ONE_AT_A_TIME:
            result = (solver := self._variants[key])(**arguments)
        self.status = solver.stats()["return_status"].replace("_", " ")
        return (
            {name: result[name].full().ravel() for name in ("x", "lam_x", "lam_g")}
            if solver.stats()["success"]
            else None
        )


def _solver(nlp: Any, options: dict[str, Any], **derivatives: Any) -> Any:
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "no_nlp_grad": True}
    quiet["inputs_check"] = False  # it prints where limits leave no freedom, which IPOPT's status says too
    with ONE_AT_A_TIME:
        return ca.nlpsol("opf", "ipopt", nlp, quiet | derivatives | {"ipopt": _OPTIONS | options})
