"""Who sends what to whom, and over which link."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import permutations
from typing import TYPE_CHECKING, Any

import numpy as np

from federates.messaging.links import Link
from federates.messaging.sites import Site, sites
from rtopf.arrays import Mask
from rtopf.scenario.schema import Scenario
from rtopf.signals import Layout, Measurement, Reset

if TYPE_CHECKING:
    from rtopf.network.areas import Areas

_TABLE = (
    ("measurement", "grid", "controller", "uplink"),
    ("measurement", "grid", "slow_opf", "uplink"),
    ("command", "controller", "grid", "downlink"),
    ("reset", "slow_opf", "controller", "reset"),
    ("reset_request", "controller", "slow_opf", "reset"),
)


@dataclass(frozen=True)
class Area:
    role: str
    number: int
    site: Site
    branches: Mask

    def share_of(self, body: Measurement | Reset) -> Any:
        """What it may know. Other areas' readings are gaps. Where none is allowed, a voltage is 1 and the rest 0."""
        buses, devices = self.site.buses, self.site.devices
        if isinstance(body, Measurement):
            body = self.site.part_of(body)
            masks = {"vm_min_pu": buses, "vm_max_pu": buses, "max_loading_percent": self.branches}
        else:
            masks = {"p_mw": devices, "q_mvar": devices, "vm_pu": devices, "bus_vm_pu": buses, "bus_va_degree": buses}
        given = {name: values for name in masks if (values := getattr(body, name)) is not None}
        own: Any = {name: np.where(masks[name], values, float("vm" in name)) for name, values in given.items()}
        return replace(body, **own)


@dataclass(frozen=True)
class Route:
    kind: str
    sender: str
    receiver: str
    link: Link
    site: Site | None = None
    """The meters or devices that it serves, if the message is split."""
    part: int = 0
    """What tells its messages from others of their kind: the site's number, or that of the area that sends them."""
    area: Area | None = None
    """The area that receives it, or else the one that sends it."""


def controller_roles(areas: "Areas | None") -> list[str]:
    return [f"area_{name}" for name in areas.names] if areas else ["controller"]


def routes(scenario: Scenario, layout: Layout, areas: "Areas | None" = None) -> list[Route]:
    """Making them checks the groups, and reads the links' traces."""
    every_area = [
        Area(role, k, Site.of(areas.of_bus == k, areas.of_device == k, layout), areas.of_branch == k)
        for k, role in enumerate(controller_roles(areas))
        if areas
    ]
    found: list[Route] = []
    for row in _TABLE:
        for area in every_area if every_area and "controller" in row else [None]:
            found += _by_site(scenario, layout, area, *(area.role if area and x == "controller" else x for x in row))
    for sender, receiver in permutations(every_area, 2):
        link = _link(scenario, "peer", None, f"{sender.role} to {receiver.role}")
        found.append(Route("peer", sender.role, receiver.role, link, None, sender.number + 1, receiver))
    return found


def _by_site(
    scenario: Scenario, layout: Layout, area: Area | None, kind: str, sender: str, receiver: str, name: str
) -> Iterator[Route]:
    links, every_site = scenario.links, sites(scenario.links.groups, layout)
    split = name != "reset" and bool(links.groups or (kind == "command" and (links.per_device or area)))
    for number, site in enumerate(every_site if split else every_site[:1]):
        if area:
            site = Site.of(site.buses & area.site.buses, site.devices & area.site.devices, layout)
        if area and links.groups and split and not (site.buses.any() or site.devices.any()):
            continue
        label = f"{sender} to {receiver}" + f", group {number - 1}" * bool(number)
        link = _link(scenario, name, number - 1 if number else None, label)
        part = area.number + 1 if area and sender == area.role else (number + 1) * split
        yield Route(kind, sender, receiver, link, site if split else None, part, area)


def _link(scenario: Scenario, name: str, group: int | None, label: str) -> Link:
    layers = scenario.links.layers(name, group)
    key = max((key for key, each in layers.items() if "trace" in each.model_fields_set), key=len, default="")
    return Link(label, scenario.links.of(name, group), f"{key}.", scenario.seed, scenario.time.step_s, name == "peer")
