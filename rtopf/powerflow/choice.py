"""The fastest power flow that is installed."""

from rtopf import compiled
from rtopf.powerflow.newton import PowerFlow
from rtopf.problem.objective import Problem


def make_power_flow(problem: Problem, tolerance: float) -> PowerFlow:
    if not compiled.is_on():
        return PowerFlow(problem, tolerance)
    from rtopf.powerflow.compiled_flow import CompiledFlow

    return CompiledFlow(problem, tolerance)
