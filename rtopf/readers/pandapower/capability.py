"""What a device can do beyond a range for P and one for Q: circles, capability curves, power factors, DC lines."""

import numpy as np
import pandas as pd

from rtopf.arrays import Floats
from rtopf.errors import InputError
from rtopf.network.couplings import Couplings, Row
from rtopf.readers.pandapower.tables import Net, flags, is_matpower, numbers

_CURVE = ("p_mw", "q_min_mvar", "q_max_mvar")


def read_curves(net: Net, table: pd.DataFrame) -> dict[int, Floats]:
    """By row of the devices' `table`: P, the least Q and the most, within its P range. Its Q range becomes their span.

    As in pandapower, a curve takes the place of the Q limits, is straight between its points and level beyond them.
    In MATPOWER both apply.
    """
    curves = {}
    for name in ("gen", "sgen"):
        flagged = net[name][flags(net[name], "reactive_capability_curve", False)]
        for k in table.index[(table.table == name) & table.id.isin(flagged.index)]:
            device = table.loc[k]
            points = _points(net, numbers(flagged.loc[[device.id]], "id_q_capability_characteristic")[0], device.label)
            ends = [end for end in (device.min_p_mw, device.max_p_mw) if np.isfinite(end)]
            p = np.unique(np.clip([*points[0], *ends], device.min_p_mw, device.max_p_mw))
            curves[k] = curve = np.array([p, *(np.interp(p, points[0], side) for side in points[1:])])
            span = np.array([curve[1].min(), curve[2].max()])
            span = span.clip(device.min_q_mvar, device.max_q_mvar) if is_matpower(net) else span
            table.loc[k, ["min_q_mvar", "max_q_mvar"]] = span
    return curves


def _points(net: Net, number: float, label: str) -> Floats:
    table = net.get("q_capability_curve_table", pd.DataFrame())
    table = table[numbers(table, "id_q_capability_curve") == number]
    points = np.array([numbers(table, column) for column in _CURVE])
    points = points[:, np.argsort(points[0])]
    if not (len(table) and np.isfinite(points).all() and np.diff(points[0]).all() and (points[1] <= points[2]).all()):
        raise InputError(
            f"{label}: q_capability_curve_table has no usable curve {number:g}. Give rows with different p_mw, and "
            "q_min_mvar at most q_max_mvar, or clear reactive_capability_curve."
        )
    return points


def read_couplings(table: pd.DataFrame, curves: dict[int, Floats], base_mva: float) -> Couplings:
    count, rows = len(table), []
    for k in table.index[np.isfinite(table.rating) & (table.rating > 0)]:
        if (table.min_q_mvar[k], table.max_q_mvar[k]) != (0, 0):
            radius = table.rating[k] / base_mva
            rows.append(Row(k, k + count, radius, most=radius / 2, round=0.5 / radius))
    for k, curve in curves.items():
        p, size = curve[0] / base_mva, np.abs(curve).max() / base_mva
        for sign, q in ((-1, -curve[1] / base_mva), (1, curve[2] / base_mva)):
            if np.ptp(q) > 0:  # a level side is the Q range itself
                slopes = np.diff(q) / np.diff(p)
                kinks = list(zip(p[1:-1], -np.diff(slopes), strict=True))
                rows.append(Row(k, k + count, size, q[0] - slopes[0] * p[0], -slopes[0], sign, kinks=kinks))
    for k in table.index[table.gain.notna()]:
        is_line = table.table[k].startswith("dcline")
        follower = table.index[(table.table == "dcline_to") & (table.id == table.id[k])][0] if is_line else k + count
        size = max(abs(table.min_p_mw[k]), abs(table.max_p_mw[k]), 1e-3 * base_mva) / base_mva
        rows.append(Row(k, follower, size, table.offset_mw[k] / base_mva, -table.gain[k], across=1, exact=True))
    return Couplings.of(rows)


def dc_line_ends(lines: pd.DataFrame, notes: list[str]) -> tuple[dict[str, Floats], dict[str, Floats]]:
    """The devices' columns for the from end and for the to end, which gives gain · (the from end's P) + offset_mw.

    A line flows the way of its p_mw. With max_p_mw it is dispatched, and loss_percent is of the power that arrives, as
    in `runopp`. Without, it holds p_mw, and that is of the power sent, as in `runpp`.
    """
    p, most, share = numbers(lines, "p_mw"), numbers(lines, "max_p_mw"), numbers(lines, "loss_percent") / 100
    free, fixed_mw = ~np.isnan(most), numbers(lines, "loss_mw")
    kept = np.where(free, 1 / (1 + share), 1 - share)
    lost = np.where(free, fixed_mw * kept, fixed_mw)
    least = numbers(lines, "min_p_mw", np.minimum(fixed_mw, most))
    sent = np.array([np.abs(p), np.where(free, least, np.abs(p)), np.where(free, most, np.abs(p))])
    sender, receiver = -sent[[0, 2, 1]], kept * sent - lost
    forward = (p > 0) | ~np.isnan(numbers(lines, "min_p_mw"))
    for line, ahead, dispatched in zip(lines.itertuples(), forward, free, strict=True):
        buses = (line.from_bus, line.to_bus)[:: 1 if ahead else -1]
        how = "is dispatched" if dispatched else "holds p_mw, as it has no max_p_mw"
        notes.append(f"dcline {line.Index} flows from bus {buses[0]} to bus {buses[1]}, and {how}.")
    names = ("p", "min_p_mw", "max_p_mw")
    ends = [
        dict(zip(names, powers, strict=True))
        | {
            "min_q_mvar": numbers(lines, f"min_q_{end}_mvar", -np.inf),
            "max_q_mvar": numbers(lines, f"max_q_{end}_mvar", np.inf),
        }
        for end, powers in (("from", np.where(forward, sender, receiver)), ("to", np.where(forward, receiver, sender)))
    ]
    tie = {"gain": np.where(forward, -kept, -1 / kept), "offset_mw": np.where(forward, -lost, -lost / kept)}
    return ends[0] | tie, ends[1]
