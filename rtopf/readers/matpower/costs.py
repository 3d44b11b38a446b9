"""MATPOWER's cost tables as pandapower's."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from rtopf.errors import InputError
from rtopf.readers.pandapower.tables import Net

_PIECEWISE, _POLYNOMIAL = 1, 2


def add_costs(net: Net, case: Mapping[str, Any]) -> None:
    polynomials: dict[tuple[str, int], dict[str, Any]] = {}
    for table, what in (("gen", "generators"), ("dcline", "DC lines")):
        if case.get(f"{table}cost") is None or not np.size(case[f"{table}cost"]):
            continue
        rows, count = np.atleast_2d(np.asarray(case[f"{table}cost"], dtype=float)), len(net[table])
        if len(rows) not in (count, 2 * count if table == "gen" else count):
            raise InputError(f"mpc.{table}cost has {len(rows)} rows for {count} {what}. Give one for each.")
        for k, row in enumerate(rows):
            element, power = k % count + 1, "pq"[k // count]
            coefficients, segments = _cost(row, f"mpc.{table}cost, row {k + 1}")
            if segments:
                pp.create_pwl_cost(net, element, table, segments, power_type=power, check=False)
            columns = polynomials.setdefault((table, element), {"element": element, "et": table})
            columns |= {cost_column(power, degree): value for degree, value in enumerate(coefficients)}
    if polynomials:
        net.poly_cost = pd.DataFrame(polynomials.values(), columns=None).fillna(0.0)


def _cost(row: np.ndarray, place: str) -> tuple[np.ndarray, list[list[float]]]:
    """A polynomial's coefficients from the constant up, and the segments to add to it."""
    if len(row) < 4 or row[0] not in (_PIECEWISE, _POLYNOMIAL):
        raise InputError(
            f"{place}: the first column must be 1 for points or 2 for a polynomial, and the fourth their number."
        )
    size = row[3] * (2 if row[0] == _PIECEWISE else 1)
    if not 0 <= size <= len(row) - 4 or row[3] % 1 or not np.isfinite(used := row[4 : 4 + int(size)]).all():
        raise InputError(f"{place}: fewer numbers than its fourth column announces.")
    if row[0] == _POLYNOMIAL:
        return used[::-1], []
    points = used.reshape(-1, 2)
    x, y = points[np.diff(points, axis=0, prepend=np.nan).any(axis=1)].T  # exports repeat a point
    if len(points) < 2 or (np.diff(x) <= 0).any():
        raise InputError(f"{place}: give two or more points, in rising order, with one cost at each power.")
    if len(x) == 1:  # a unit with no range
        return y, []
    slopes = np.diff(y) / np.diff(x)
    # pandapower's first segment passes through 0.
    return np.array([y[0] - slopes[0] * x[0]]), np.column_stack((x[:-1], x[1:], slopes)).tolist()


def cost_column(power: str, degree: int) -> str:
    """The name in pandapower's `poly_cost`, continued past the square."""
    unit = "mw" if power == "p" else "mvar"
    return f"c{power}{degree}_eur" + (f"_per_{unit}{degree if degree > 1 else ''}" if degree else "")
