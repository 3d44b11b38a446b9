"""Where to draw each point of a graph."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path
from scipy.sparse.linalg import spsolve

from rtopf.arrays import Floats, Ints

_PIVOTS, _ROUNDS = 40, 60
"""More of either changes little that one can see."""


def positions(edges: Ints, given: Floats) -> tuple[Floats, bool]:
    """`given` has a row for each point, NaN where it is unknown. Also says whether those were used."""
    count, known = len(given), ~np.isnan(given[:, 0])
    graph = sparse.csr_matrix((np.ones(len(edges)), edges.T), (count, count))
    graph = ((graph + graph.T) > 0).astype(float)
    if len(np.unique(given[known], axis=0)) > max(count / 4, 1):
        # A point with no place of its own goes between its neighbours.
        among, beside = graph[~known][:, ~known], graph[~known][:, known]
        pulls = sparse.diags(np.asarray(graph.sum(axis=1)).ravel()[~known] + 1e-9) - among
        found = given.copy()
        if not known.all():
            found[~known] = spsolve(pulls.tocsc(), beside @ given[known] + 1e-9 * given[known].mean(axis=0))
        return found, True
    found, left, (islands, island) = np.zeros((count, 2)), 0.0, connected_components(graph)
    for own in (island == k for k in range(islands)):
        points = _by_distances(graph[own][:, own])
        found[own] = points - (points[:, 0].min() - left, points[:, 1].mean())
        left = found[own, 0].max() + 2
    return found, False


def _by_distances(graph: sparse.csr_matrix) -> Floats:
    """So that distances on paper follow those along the branches: to near points, and to a few far-flung pivots."""
    count = graph.shape[0]
    if count < 3:
        return np.column_stack((np.arange(count), np.zeros(count)))
    pivots, rows = [0], [shortest_path(graph, unweighted=True, indices=0)]
    while len(pivots) < min(_PIVOTS, count):
        pivots.append(int(np.min(rows, axis=0).argmax()))
        rows.append(shortest_path(graph, unweighted=True, indices=pivots[-1]))
    hops = np.array(rows).T
    centred = hops**2 - (hops**2).mean(axis=0)
    vectors, sizes, _ = np.linalg.svd(centred - centred.mean(axis=1, keepdims=True), full_matrices=False)
    z = (vectors[:, :2] * np.sqrt(sizes[:2])) @ (1, 1j)
    z = z * hops.max() / np.ptp(z.real) + 0.1 * np.exp(2.4j * np.arange(count))  # leaves of one bus must differ

    near = (2 * ((graph @ graph + graph) > 0) - graph).tocoo()
    own = np.append(near.row, np.repeat(np.arange(count), len(pivots)))
    other, wanted = np.append(near.col, np.tile(pivots, count)), np.append(near.data, hops)
    weight = (own != other) / np.maximum(wanted, 1) ** 2
    weight[len(near.row) :] *= np.sqrt(count / len(pivots))  # a pivot stands for the points around it
    total = np.bincount(own, weight)
    for _ in range(_ROUNDS):
        apart = z[own] - z[other]
        aim = weight * (z[other] + wanted * apart / np.maximum(np.abs(apart), 1e-9))
        z += 0.9 * ((np.bincount(own, aim.real) + 1j * np.bincount(own, aim.imag)) / total - z)
    return np.column_stack((z.real, z.imag))
