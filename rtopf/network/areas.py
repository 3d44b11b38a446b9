"""Areas: who owns each node, branch and device, and one area's part as a network of its own.

A tie line belongs to the area at one of its ends. Its other end is a *boundary* node, which both areas then have: the
node's balance is the sum of their two balances.
"""

import hashlib
import re
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from rtopf.arrays import Ints, Mask
from rtopf.errors import InputError, listing, suggest
from rtopf.network.couplings import Couplings
from rtopf.network.model import Injections, Network
from rtopf.network.partition import partition
from rtopf.network.tables import Net
from rtopf.scenario.schema import MAX_AREAS

_KEY = "controller.areas"


@dataclass(frozen=True)
class Areas:
    """Areas are numbered from 0 here, in the order of `names`."""

    network: Network
    names: tuple[str, ...]
    of_node: Ints

    def number(self, name: str) -> int:
        if name not in self.names:
            raise InputError(f"--area: there is no area '{name}'. {suggest(name, self.names)}")
        return self.names.index(name)

    @cached_property
    def of_bus(self) -> Ints:
        return self.of_node[self.network.buses.node]

    @cached_property
    def of_device(self) -> Ints:
        """Both ends of a DC line belong to the area of its from end."""
        devices = self.network.devices
        area = self.of_node[devices.node]
        area[devices.of("dcline_to")] = area[devices.of("dcline_from")]
        return area

    @cached_property
    def ties(self) -> Ints:
        return np.flatnonzero(np.not_equal(*self.of_node[self.network.branches.node]))

    @cached_property
    def of_branch(self) -> Ints:
        """A tie's boundary node is the end at which more ties meet, so that there are few. It is always a bus."""
        ends = self.network.branches.node
        merit = np.bincount(ends[:, self.ties].ravel(), minlength=self.network.nodes)
        merit *= np.isin(np.arange(self.network.nodes), self.network.buses.node)
        return self.of_node[np.where(merit[ends[0]] > merit[ends[1]], ends[1], ends[0])]

    @cached_property
    def has_node(self) -> Mask:
        """A row for each area."""
        has = self.of_node == np.arange(len(self.names))[:, None]
        has[self.of_branch, self.network.branches.node] = has[self.of_device, self.network.devices.node] = True
        return has

    def boundary(self, area: int) -> Ints:
        """Its nodes that another area has too, in the order of their first buses."""
        node = pd.unique(self.network.buses.node)
        return node[(self.has_node[area] & (self.has_node.sum(axis=0) > 1))[node]]

    def boundary_buses(self, area: int) -> list[int]:
        first = dict(zip(self.network.buses.node[::-1], self.network.buses.ids[::-1].tolist(), strict=True))
        return [first[node] for node in self.boundary(area)]

    @cached_property
    def fingerprint(self) -> str:
        return hashlib.sha256(repr((self.network.layout.network, self.of_node.tolist())).encode()).hexdigest()[:16]

    def layout(self) -> dict[str, Any]:
        """By the user's ids, for layout.json and `rtopf check --json`."""
        network = self.network
        areas = [
            {
                "name": name,
                "bus_ids": network.buses.ids[self.of_bus == k].tolist(),
                "device_ids": [network.devices.names[row] for row in np.flatnonzero(self.of_device == k)],
                "branch_ids": [network.branches.names[row] for row in np.flatnonzero(self.of_branch == k)],
                "boundary_bus_ids": self.boundary_buses(k),
            }
            for k, name in enumerate(self.names)
        ]
        ties = {
            network.branches.names[k]: [self.names[n] for n in self.of_node[network.branches.node[:, k]]]
            for k in self.ties
        }
        return {"partition": self.fingerprint, "areas": areas, "ties": ties}

    def part(self, area: int, price: float) -> Network:
        """Its nodes keep their order. `price` stands in for the whole network's, which is made of peers' costs."""
        whole, has = self.network, self.has_node[area]
        own_bus, own_device = self.of_bus == area, self.of_device == area
        own_entry = np.tile(own_device, 2)
        node, bus, device, entry = (np.cumsum(mask) - 1 for mask in (has, own_bus, own_device, own_entry))
        branches = _chosen(whole.branches, self.of_branch == area)
        devices = _chosen(whole.devices, own_device, ("lower", "upper", "initial"), own_entry)
        batteries = _chosen(whole.batteries, own_device[whole.batteries.device], ("prices",), slice(None))
        costs, kinks = whole.costs, own_entry[whole.costs.kink_entry]

        def injections(rows: Injections) -> Injections:
            rows = _chosen(rows, own_bus[rows.bus])
            return replace(rows, bus=bus[rows.bus])

        couplings = _couplings(whole.devices.couplings, own_entry, entry)
        return replace(
            whole,
            buses=replace(buses := _chosen(whole.buses, own_bus), node=node[buses.node]),
            branches=replace(branches, node=node[branches.node]),
            shunt=(whole.shunt * (self.of_node == area))[has],
            loads=injections(whole.loads),
            sgens=injections(whole.sgens),
            storage=injections(whole.storage),
            other_demand=whole.other_demand[own_bus],
            current_share=whole.current_share[has],
            impedance_share=whole.impedance_share[has],
            devices=replace(devices, bus=bus[devices.bus].clip(0), node=node[devices.node], couplings=couplings),
            batteries=replace(batteries, device=device[batteries.device]),
            costs=replace(
                costs, polynomial=costs.polynomial[:, own_entry], curtailment=costs.curtailment[own_entry], price=price,
                kink_entry=entry[costs.kink_entry[kinks]], kink_at=costs.kink_at[kinks],
                kink_jump=costs.kink_jump[kinks], kink_width=costs.kink_width[kinks],
            ),
        )  # fmt: skip


def _chosen(table: Any, rows: Mask, others: tuple[str, ...] = (), by: Any = None) -> Any:
    """A dataclass of columns, with only some rows. The columns `others` are chosen `by` another index."""
    columns = {}
    for name in (field.name for field in fields(table)):
        if name in others:
            columns[name] = getattr(table, name)[by]
        elif isinstance(column := getattr(table, name), np.ndarray):
            columns[name] = column[..., rows]
        elif isinstance(column, tuple):
            columns[name] = tuple(column[k] for k in np.flatnonzero(rows))
    return replace(table, **columns)


def _couplings(whole: Couplings, own_entry: Mask, entry: Ints) -> Couplings:
    rows = own_entry[whole.leader]
    own = _chosen(whole, rows, ("kink_row", "kink_at", "kink_jump", "kink_width"), rows[whole.kink_row])
    row = np.cumsum(rows) - 1
    return replace(own, leader=entry[own.leader], follower=entry[own.follower], kink_row=row[own.kink_row])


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
