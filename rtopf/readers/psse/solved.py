"""Devices that have no model here, as the fixed powers that a solved case's voltages show at their buses."""

from typing import Any

import numpy as np
from pypower.makeYbus import makeYbus

from rtopf.errors import InputError

_SOLVED = 1e-4
"""The most that a solved case's rounding leaves at a typical bus, over the bus's admittance."""


def add_solved_injections(tables: dict[str, Any], base_mva: float, labels: dict[float, str]) -> None:
    """`tables` are MATPOWER's, as lists of rows. `labels` name the device at each of its buses."""
    bus, branch = (np.array(tables[name], dtype=float).reshape(-1, 13) for name in ("bus", "branch"))
    row = {number: k for k, number in enumerate(bus[:, 0])}
    bus[:, 0], branch[:, :2] = np.arange(len(bus)), np.vectorize(row.get, otypes=[float])(branch[:, :2])
    admittance, v = makeYbus(base_mva, bus, branch)[0].tocsr(), bus[:, 7] * np.exp(1j * np.radians(bus[:, 8]))
    surplus = -base_mva * v * np.conj(admittance @ v) - bus[:, 2] - 1j * bus[:, 3]
    for number, p_mw, q_mvar, *_, status, _, _ in tables["gen"]:
        surplus[row[abs(number)]] += complex(p_mw, q_mvar) * (status > 0)
    for start, end, _, sent, given, q_from, q_to, *_ in tables["dcline"]:
        surplus[[row[start], row[end]]] += complex(-sent, q_from), complex(given, q_to)
    own = np.array([row[number] for number in labels])
    others = np.delete(np.abs(surplus) / np.maximum(base_mva * np.abs(admittance.diagonal()), 1e-9), own)
    if not len(others) or np.median(others) > _SOLVED:
        raise InputError(
            f"{next(iter(labels.values()))} is not supported, and the file's voltages are no solution that would show "
            "its powers. Save a solved case, or take it out of service and put its P and Q in as loads."
        )
    for k in own:
        tables["bus"][k][2] += surplus[k].real
        tables["bus"][k][3] += surplus[k].imag
