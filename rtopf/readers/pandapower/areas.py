"""From `controller.areas` to `Areas`: by a count, by the net's zones, or by lists of buses."""

import re

import numpy as np
import pandas as pd

from rtopf.arrays import Ints
from rtopf.errors import InputError, listing
from rtopf.network.areas import Areas
from rtopf.network.model import Network
from rtopf.network.partition import partition
from rtopf.readers.pandapower.tables import Net
from rtopf.scenario.sections.controller import MAX_AREAS

_KEY = "controller.areas"


def read_areas(network: Network, net: Net, setting: int | str | list[list[int]]) -> Areas | None:
    """None if there is only one."""
    buses, (node, first) = network.buses, np.unique(network.buses.node, return_index=True)
    ends = network.branches.node
    nearest = np.full(network.nodes, -1)  # by node, a bus node: itself, or one that it hangs on
    nearest[node] = node
    while (loose := (nearest[ends] < 0) & (nearest[ends[::-1]] >= 0)).any():
        nearest[ends[loose]] = nearest[ends[::-1][loose]]
    if isinstance(setting, int):
        if setting > len(node):
            raise InputError(f"{_KEY}: the network has only {len(node)} separate buses. Choose fewer areas.")
        edges = np.searchsorted(node, nearest[ends])
        of_bus = partition(edges[:, edges[0] != edges[1]], len(node), setting)[np.searchsorted(node, buses.node)]
        names = [str(k + 1) for k in range(setting)]
    elif isinstance(setting, str):
        of_bus, names = _zones(net.bus.zone.loc[buses.ids])
    else:
        of_bus, names = _listed(setting, buses.ids, net.bus.index), [str(k + 1) for k in range(len(setting))]
    of_node = np.zeros(network.nodes, dtype=int)
    of_node[node] = of_bus[first]
    if (torn := of_node[buses.node] != of_bus).any():
        fused = buses.ids[buses.node == buses.node[torn][0]]
        raise InputError(f"{_KEY}: a closed switch joins bus {listing(fused)}. Put them in one area.")
    return Areas(network, tuple(names), of_node[nearest]) if len(names) > 1 else None


def _zones(zones: pd.Series) -> tuple[Ints, list[str]]:
    if (bare := zones.isna() | (zones == "")).any():
        raise InputError(f"{_KEY}: bus {listing(zones.index[bare])} has no zone. Set net.bus.zone, or give a number.")
    texts = zones.map(
        lambda zone: re.sub(r"[^\w-]+", "_", f"{zone:.15g}" if isinstance(zone, float) else str(zone), flags=re.ASCII)
    )
    names = sorted(set(texts), key=lambda name: (len(name) if name.isdecimal() else np.inf, name))
    if len(names) > MAX_AREAS or len(names) < zones.nunique():
        raise InputError(
            f"{_KEY}: it takes up to {MAX_AREAS} zones, whose names differ in plain letters or digits, and there are "
            f"{zones.nunique()}. Give a number, or lists of buses."
        )
    return pd.Index(names).get_indexer(texts), names


def _listed(lists: list[list[int]], supplied: Ints, every: pd.Index) -> Ints:
    area = pd.Series([k for k, ids in enumerate(lists) for _ in set(ids)], [bus for ids in lists for bus in set(ids)])
    for wrong, text in (
        (area.index.difference(every), "is not in the network. Take it out"),
        (area.index[area.index.duplicated()], "is in two areas. Keep it in one"),
        (pd.Index(supplied).difference(area.index), "is in no area. Add it to one"),
    ):
        if len(wrong):
            raise InputError(f"{_KEY}: bus {listing(wrong)} {text}.")
    if empty := set(range(len(lists))) - set(area[supplied]):
        raise InputError(f"{_KEY}.{min(empty)}: none of its buses is supplied. Take the area out.")
    return area[supplied].to_numpy()
