"""What lies beyond a boundary, as a quadratic model of its Lagrangian.

Its variables y are the boundary nodes' angles, magnitudes, prices of P and prices of Q. The gradient by the prices is
the power that it draws at those nodes.
"""

from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats, Ints


@dataclass(frozen=True)
class Outside:
    point: Floats
    gradient: Floats
    matrix: Floats
    drift: Floats | float = 0.0
    """The change of the gradient in a second, from the trend of its loads and ranges."""

    def later(self, passed_s: float) -> "Outside":
        return Outside(self.point, self.gradient + passed_s * self.drift, self.matrix, self.drift)

    def mixed(self, other: "Outside", share: float) -> "Outside":
        """With a share of another model on the same nodes."""
        own, others = (
            (self.gradient, self.matrix, self.drift),
            (other.gradient_at(self.point), other.matrix, other.drift),
        )
        return Outside(self.point, *(a + share * np.subtract(b, a) for a, b in zip(own, others, strict=True)))

    def gradient_at(self, y: Floats) -> Floats:
        """This is what makes an old model usable."""
        return self.gradient + self.matrix @ (y - self.point)


def places(nodes: Ints, count: int, parts: int = 4) -> Ints:
    """Where some of `count` nodes lie in a vector of several parts by node."""
    return (nodes + count * np.arange(parts)[:, None]).ravel()


def combined(models: list[tuple[Ints, Outside]], kept: Ints, y: Floats) -> Outside:
    """The sum of models, each on its own nodes, as one on the nodes `kept`, around their values `y`.

    The other nodes are eliminated. Raises `LinAlgError` if they cannot be.
    """
    others = np.setdiff1d(np.concatenate([nodes for nodes, _ in models]), kept)
    size, start = len(y) + 4 * len(others), np.full(max(kept.max(initial=0), others.max(initial=0)) + 1, -1)
    start[kept], start[others] = np.arange(len(kept)), len(y) + np.arange(len(others))
    rows = [
        (start[nodes] + np.where(start[nodes] < len(y), len(kept), len(others)) * np.arange(4)[:, None]).ravel()
        for nodes, _ in models
    ]
    point, gradient, matrix = np.zeros(size), np.zeros(size), np.zeros((size, size))
    for row, (_, model) in zip(rows, models, strict=True):
        point[row] = model.point
    point[: len(y)] = y
    for row, (_, model) in zip(rows, models, strict=True):
        gradient[row] += model.gradient_at(point[row])
        matrix[np.ix_(row, row)] += model.matrix
    own, rest = slice(len(y)), slice(len(y), None)
    solved = np.linalg.solve(matrix[rest, rest], np.column_stack((gradient[rest], matrix[rest, own])))
    taken = matrix[own, rest] @ solved
    return Outside(y, gradient[own] - taken[:, 0], matrix[own, own] - taken[:, 1:])
