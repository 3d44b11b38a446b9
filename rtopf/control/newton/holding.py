"""The outside of an area that does not hear its peers: a passive network, which it expects to hold as it does itself.

The outside draws c(x) = c_measured + J (x - x_measured) at the boundary, where J is its Ward equivalent: its branches,
with generators that hold their voltage. So the area's own voltages come out as they are measured. The total is set back
to the one last agreed, and a cost keeps each flow near its own.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from rtopf.arrays import Floats
from rtopf.control.newton.outside import Outside, places
from rtopf.network.areas import Areas

_FIRMNESS = 10
"""A price that is off by a tenth moves a tie's flow by 1% of the area's power."""
_GIVE = 0.02
"""The share of the area's power that the outside makes up when the price doubles. An area may have no other source."""
_ANCHOR = 1e-3
"""In units of the price. Without the slack's area, nothing else fixes the angles."""


@dataclass(frozen=True)
class Agreement:
    point: Floats
    gradient: Floats
    """The outside's, at `point`."""
    size: float
    """Of the area's power."""


class Holding:
    def __init__(self, areas: Areas, area: int, regulating: bool, price: float):
        network, boundary, self._price = areas.network, areas.boundary(area), price
        nodes, devices, foreign = network.nodes, network.devices, areas.of_device != area
        ends, y = (each[:, areas.of_branch != area] for each in (network.branches.node, network.branches.y_other))
        series = np.sqrt(y[0] * y[1])  # without its phase shift, and of either sign
        series *= np.where((series * np.exp(0.25j * np.pi)).real < 0, -1, 1)
        incidence = sparse.csr_matrix(
            (np.repeat((1, -1), len(series)), (np.tile(np.arange(len(series)), 2), ends.ravel())), (len(series), nodes)
        )
        laplacian = incidence.T @ sparse.diags(series) @ incidence
        holders = devices.node[foreign & (devices.holds_voltage | (devices.generates & regulating))]
        diagonal = np.zeros(2 * nodes)
        diagonal[nodes + holders] = 100 * np.abs(network.admittance.diagonal())[holders]
        kept = places(boundary, nodes, 2)
        rest = np.setdiff1d(np.arange(2 * nodes), kept)
        diagonal[rest] += 1e-9
        blocks = [[-laplacian.imag, laplacian.real], [-laplacian.real, -laplacian.imag]]
        whole = (sparse.bmat(blocks) + sparse.diags(diagonal)).tocsr()
        reach = splu(whole[rest][:, rest].T.tocsc()).solve(whole[kept][:, rest].T.toarray()).T
        self._jacobian = whole[kept][:, kept].toarray() - reach @ whole[rest][:, kept]
        source = np.zeros(2 * nodes)
        source[devices.node[foreign & devices.slack]] = 1
        entering = (source[kept] - reach @ source[rest])[: len(boundary)]
        self._supply = np.append(entering / max(entering.sum(), 1), np.zeros(len(boundary)))
        """Where power from the slack enters. It is 0 for the slack's own area, which serves what the others draw."""

    def outside(self, agreed: Agreement, y: Floats, seen: tuple[Floats, Floats] | None) -> Outside:
        """Around the area's present `y`. `seen` has the measured voltages at the boundary, and what is drawn there."""
        jacobian, supply, count = self._jacobian, self._supply, len(y) // 2
        (x_agreed, prices), (on_x, drawn_agreed) = agreed.point.reshape(2, -1), agreed.gradient.reshape(2, -1)
        x, drawn = seen or (x_agreed, drawn_agreed)
        drawn = drawn + supply * (drawn_agreed - drawn)[: count // 2].sum() + jacobian @ (y[:count] - x)
        firm, give = _FIRMNESS * self._price / agreed.size, _GIVE * agreed.size / self._price
        anchor = _ANCHOR * self._price * np.eye(count)
        matrix = np.block(
            [[firm * jacobian.T @ jacobian + anchor, jacobian.T], [jacobian, -give * np.outer(supply, supply)]]
        )
        gradient = np.concatenate((on_x + firm * jacobian.T @ (drawn - drawn_agreed), drawn))
        return Outside(np.append(y[:count], prices), gradient, matrix)
