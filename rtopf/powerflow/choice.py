"""The fastest solvers that are installed."""

from rtopf import compiled
from rtopf.arrays import Ints
from rtopf.powerflow.newton import PowerFlow
from rtopf.powerflow.sparse_lu import SparseLu
from rtopf.problem.objective import Problem


def make_power_flow(problem: Problem, tolerance: float) -> PowerFlow:
    return compiled.fastest(PowerFlow, "powerflow.compiled_flow:CompiledFlow")(problem, tolerance)


def make_kkt_lu(rows: Ints, columns: Ints, size: int) -> SparseLu:
    """For a system in the nodes' angles and magnitudes, and the multipliers of their P and Q balances."""
    return compiled.fastest(SparseLu, "powerflow.block_lu:BlockLu")(rows, columns, size)
