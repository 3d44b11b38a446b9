"""Who sends what to whom, and over which link."""

from dataclasses import dataclass

from federates.messaging.links import Link
from rtopf.scenario.schema import Scenario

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


def routes(scenario: Scenario) -> list[Route]:
    """Making them reads, and so checks, their links' traces."""
    found = []
    for kind, sender, receiver, name in _TABLE:
        key = f"links.{name}." if "trace" in getattr(scenario.links, name).model_fields_set else "links."
        link = Link(f"{sender} to {receiver}", scenario.links.of(name), key, scenario.seed, scenario.time.step_s)
        found.append(Route(kind, sender, receiver, link))
    return found
