"""f_t as a function of the controls x, around one solution of the power flow.

The paper's x is every device's P and Q, and the slack voltage. Where the Jacobian at fixed Q is nearly singular,
f_t is nearly vertical in Q. A generator that regulates can be described by its voltage instead, in which f_t stays
smooth. x has an entry for both: the voltage moves while Q is inside its range, and Q while it is at a limit.
"""

from dataclasses import replace

import numpy as np

from rtopf.arrays import Floats
from rtopf.control.model import Model
from rtopf.problem.regulation import Regulation
from rtopf.problem.state import Conditions, Point

_VM_UNIT = 0.03
"""The change in voltage that counts like 1 pu of power."""


class Coordinates:
    def __init__(self, model: Model, by_voltage: bool):
        self._model, self._problem = model, model.problem
        by_voltage = by_voltage and len(model.plant.nodes) > 0
        self._regulation = model.plant if by_voltage else Regulation(model.problem, model.power_flow.solve, False)
        self._nodes = np.concatenate((self._problem.held_nodes, self._regulation.nodes))
        self._vm_unit = _VM_UNIT if model.settings.safeguard else 1.0
        self.size = len(self._problem.controls) + len(self._nodes)
        self._leaders = self._regulation.entries[np.unique(self._regulation.group, return_index=True)[1]]

    def anchor(self, point: Point, conditions: Conditions) -> tuple[Floats, Floats]:
        """Put the origin at `point`. Returns the box of x."""
        problem, regulation = self._problem, self._regulation
        self._point, self._conditions = point, conditions
        q, slack = regulation.by_node(point.u), 10 * problem.network.tolerance
        regulating = (q > regulation.by_node(conditions.lower) + slack) & (
            q < regulation.by_node(conditions.upper) - slack
        )
        self._saturated = regulation.entries[~regulating[regulation.group]]
        self._following = regulation.entries[regulating[regulation.group]]
        self._known = np.concatenate((np.ones(len(problem.held_nodes), dtype=bool), regulating))
        self._entries = np.concatenate((problem.balancing, self._leaders[regulating]))

        u_box = np.array([conditions.lower, conditions.upper]) - point.u
        u_box[:, self._following] = 0
        held = np.array(problem.held_range(conditions)) - np.abs(point.v[problem.held_nodes])
        vm_box = np.hstack((held, np.outer((-0.05, 0.05), regulating)))
        lower, upper = np.hstack((u_box[:, problem.controls], vm_box / self._vm_unit))
        self._moves = upper > lower
        return np.minimum(lower, 0), np.maximum(upper, 0)

    def move(self, x: Floats) -> Point | None:
        """The solution of the power flow at x."""
        controls, conditions = self._problem.controls, self._conditions
        u, vm = self._point.u.copy(), np.abs(self._point.v)
        u[controls] += x[: len(controls)]
        vm[self._nodes] += self._vm_unit * x[len(controls) :]
        if len(self._saturated):  # a range of zero width makes a generator deliver the Q asked of it
            lower, upper = conditions.lower.copy(), conditions.upper.copy()
            lower[self._saturated] = upper[self._saturated] = u[self._saturated]
            conditions = replace(conditions, lower=lower, upper=upper)
        return self._regulation.solve(u, vm[self._problem.network.devices.node], conditions, self._point)

    def position(self, point: Point) -> Floats:
        vm = np.abs(point.v[self._nodes]) - np.abs(self._point.v[self._nodes])
        return np.concatenate(((point.u - self._point.u)[self._problem.controls], vm / self._vm_unit)) * self._moves

    def gradient(self, point: Point) -> Floats:
        by_u, by_known = self._model.power_flow.gradient(
            point, self._conditions, self._nodes[self._known], self._entries
        )
        by_vm = np.zeros(len(self._nodes))
        by_vm[self._known] = by_known
        return np.concatenate((by_u[self._problem.controls], by_vm * self._vm_unit)) * self._moves
