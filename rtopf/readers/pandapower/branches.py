"""Branches with their names and ratings."""

import numpy as np

from rtopf.arrays import Floats
from rtopf.errors import InputError, listing
from rtopf.network.model import Branches
from rtopf.readers.pandapower.internals import Case
from rtopf.readers.pandapower.tables import Net, is_matpower, numbers

_WINDINGS = ("hv", "mv", "lv")


def read_branches(net: Net, case: Case, base_mva: float, loading_percent: float | None, notes: list[str]) -> Branches:
    count = len(case.branch_row)
    tables, names = np.array(case.branch_table), np.empty(count, dtype=object)
    rating, loading = np.full((2, count), np.nan), np.full(count, np.nan)
    angles = np.full((2, count), np.nan)
    for name in dict.fromkeys(case.branch_table):
        own = tables == name
        if name in ("xward", "switch"):
            names[own] = [f"{name} branch {row}" for row in case.branch_row[own]]
            continue
        winding, row = np.divmod(case.branch_row[own], len(net[name]))
        table = net[name].iloc[row]
        if is_matpower(net):
            limits = net.matpower_branch.loc[table.index]
            names[own] = [f"branch {index}" for index in table.index]
            rating[:, own], loading[own] = numbers(limits, "rate_mva"), 100
            angles[:, own] = numbers(limits, "min_angle_degree"), numbers(limits, "max_angle_degree")
            continue
        sides = [f" {_WINDINGS[k]}" if name == "trafo3w" else "" for k in winding]
        names[own] = [f"{name} {index}{side}" for index, side in zip(table.index, sides, strict=True)]
        rating[:, own] = _rated_ka(name, table, winding) * np.sqrt(3) * case.node_kv[case.branch_node[:, own]]
        loading[own] = numbers(table, "max_loading_percent")

    if (bad := ~np.isfinite(case.y_self + case.y_other).all(axis=0)).any():
        raise InputError(f"{listing(names[bad])}: the impedance is 0 or not a number. Check its parameters.")
    rating = np.where(rating > 0, rating / base_mva, np.inf)
    rated = np.isfinite(rating).any(axis=0)
    if loading_percent is not None:
        loading[:] = loading_percent
    if (open_ended := rated & ~(loading > 0)).any():
        notes.append(
            f"No max_loading_percent, so no limit, on {listing(names[open_ended], 4)}; "
            "limits.max_loading_percent sets one."
        )
    return Branches(
        names=tuple(names),
        node=case.branch_node,
        y_self=case.y_self / base_mva,
        y_other=case.y_other / base_mva,
        rating=rating,
        max_loading=np.where(rated & (loading > 0), loading / 100, np.inf),
        angle_limits=np.where(np.isnan(angles), [[-np.inf], [np.inf]], np.radians(angles)),
        rated_in_mva=is_matpower(net),
    )


def _rated_ka(name: str, table: Net, winding: Floats) -> Floats:
    """The current at each end that pandapower reports as 100% loading."""
    derated = numbers(table, "df", 1) * numbers(table, "parallel", 1)
    if name == "line":
        return numbers(table, "max_i_ka") * derated
    if name == "trafo":
        kv = np.array([numbers(table, "vn_hv_kv"), numbers(table, "vn_lv_kv")])
        return numbers(table, "sn_mva") * derated / (np.sqrt(3) * kv)
    if name == "trafo3w":
        each = [numbers(table, f"sn_{side}_mva") / numbers(table, f"vn_{side}_kv") for side in _WINDINGS]
        current = np.choose(winding, each) / np.sqrt(3)
        # The hv winding runs to the star point, and the other two from it.
        return np.where([winding == 0, winding > 0], current, np.nan)
    return np.full(len(table), np.nan)
