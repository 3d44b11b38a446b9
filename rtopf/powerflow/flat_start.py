"""Voltages to start from when nothing is known."""

from dataclasses import replace

import numpy as np
from scipy.sparse.linalg import spsolve

from rtopf.arrays import Complexes
from rtopf.network.model import Network


def flat_voltages(network: Network) -> Complexes:
    """1 pu everywhere, at the angles that transformers' phase shifts give."""
    slack = network.devices.node[network.devices.slack]
    branches = network.branches
    series = np.abs(branches.y_other)
    shift = np.angle(branches.y_other * np.conj(branches.y_other[::-1])) / 2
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
    return np.exp(1j * np.angle(v))
