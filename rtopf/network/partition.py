"""Cutting a graph into parts of similar size with few edges between them, the same way every time."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, laplacian
from scipy.sparse.linalg import eigsh

from rtopf.arrays import Floats, Ints

_SLACK = 0.25
"""A cut may miss an even split by this share of the smaller side, if fewer edges cross there."""
_DENSE = 200


def partition(edges: Ints, nodes: int, parts: int) -> Ints:
    """By node, its part, numbered in the order of their first nodes. Spectral bisection, again and again."""
    graph = sparse.coo_matrix((np.ones(edges.shape[1]), tuple(edges)), shape=(nodes, nodes)).tocsr()
    graph, part = graph + graph.T, np.zeros(nodes, dtype=int)
    pending = [(np.arange(nodes), 0, parts)]
    while pending:
        members, first, count = pending.pop()
        part[members] = first
        if count > 1:
            inside = _bisect(graph[members][:, members], count // 2, count - count // 2)
            pending += [
                (members[inside], first, count // 2),
                (members[~inside], first + count // 2, count - count // 2),
            ]
    return np.argsort(np.argsort(np.unique(part, return_index=True)[1]))[part]


def _bisect(graph: sparse.csr_matrix, smaller: int, larger: int) -> np.ndarray:
    """The side that is to have the `smaller` number of parts. It is tried at both ends of the Fiedler vector."""
    nodes, vector, rows = graph.shape[0], _fiedler(graph), graph.tocoo()
    aim = nodes * smaller / (smaller + larger)
    sizes = np.arange(smaller, nodes - larger + 1)
    sizes = sizes[np.abs(sizes - aim) <= max(_SLACK * aim, 0.5)]
    options = []
    for order in (np.argsort(vector, kind="stable"), np.argsort(-vector, kind="stable")):
        rank = np.argsort(order)
        low, high = np.sort([rank[rows.row], rank[rows.col]], axis=0)
        crossing = np.cumsum(np.bincount(low + 1, minlength=nodes + 1) - np.bincount(high + 1, minlength=nodes + 1))
        size = sizes[np.lexsort((np.abs(sizes - aim), crossing[sizes]))[0]]
        options.append(_without_fragments(graph, rank < size, smaller, larger))
    return min(options, key=lambda inside: graph[inside][:, ~inside].nnz)


def _fiedler(graph: sparse.csr_matrix) -> Floats:
    matrix, nodes = laplacian(graph), graph.shape[0]
    fixed = np.cos(np.arange(nodes))
    if nodes <= _DENSE:  # the diagonal settles ties between equal eigenvalues
        vector = np.linalg.eigh(matrix.toarray() + 1e-6 * np.diag(fixed))[1][:, 1]
    else:
        values, vectors = eigsh((matrix + 1e-9 * sparse.diags(fixed)).tocsc(), 2, sigma=-1e-4, v0=fixed)
        vector = vectors[:, values.argmax()]
    return (vector * np.sign(vector @ fixed or 1)).round(7)


def _without_fragments(graph: sparse.csr_matrix, inside: np.ndarray, *least: int) -> np.ndarray:
    """Small pieces of one side that hang only on the other go over to it."""
    for side, fewest in zip((True, False), least, strict=True):
        members = np.flatnonzero(inside == side)
        piece = connected_components(graph[members][:, members], directed=False)[1]
        small = np.bincount(piece)[piece] < _SLACK * np.bincount(piece).max()
        if (~small).sum() >= fewest:
            inside[members[small]] = not side
    return inside
