"""The fastest power flow that is installed."""

from rtopf import compiled
from rtopf.problem.objective import Problem
from rtopf.problem.power_flow import PowerFlow


def make_power_flow(problem: Problem, tolerance: float) -> PowerFlow:
    if not compiled.is_on():
        return PowerFlow(problem, tolerance)
    from rtopf.problem.compiled_flow import CompiledFlow

    return CompiledFlow(problem, tolerance)
