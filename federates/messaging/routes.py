"""Who sends what to whom, and over which link."""

from dataclasses import dataclass

from federates.messaging.links import Link
from federates.messaging.sites import Site, sites
from rtopf.scenario.schema import Scenario
from rtopf.signals import Layout

_TABLE = (
    ("measurement", "grid", "controller", "uplink"),
    ("measurement", "grid", "slow_opf", "uplink"),
    ("command", "controller", "grid", "downlink"),
    ("reset", "slow_opf", "controller", "reset"),
    ("reset_request", "controller", "slow_opf", "reset"),
)


@dataclass(frozen=True)
class Route:
    kind: str
    sender: str
    receiver: str
    link: Link
    site: Site | None = None
    """The meters or devices that it serves, if the message is split."""
    part: int = 0


def routes(scenario: Scenario, layout: Layout) -> list[Route]:
    """Making them checks the groups, and reads the links' traces."""
    links, found = scenario.links, []
    every_site = sites(links.groups, layout)
    for kind, sender, receiver, name in _TABLE:
        split = name != "reset" and bool(links.groups or (links.per_device and kind == "command"))
        for number, site in enumerate(every_site if split else every_site[:1]):
            group = number - 1 if number else None
            key = max(
                (key for key, each in links.layers(name, group).items() if "trace" in each.model_fields_set),
                key=len,
                default="",
            )
            label = f"{sender} to {receiver}" + f", group {group}" * bool(number)
            link = Link(label, links.of(name, group), f"{key}.", scenario.seed, scenario.time.step_s)
            found.append(Route(kind, sender, receiver, link, *((site, number + 1) if split else ())))
    return found
