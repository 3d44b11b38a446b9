"""The publications that an input is connected to: by name, alias or pattern, from either end."""

import re
from dataclasses import dataclass
from typing import Any

from federates.runtime.session import Session
from federates.values.declared import input_names
from rtopf.arrays import Floats


@dataclass
class Publisher:
    name: str
    federate: int
    unit: str
    handle: Any = None
    """The input that it is read from."""
    factor: Floats | float = 1.0
    data: bytes = b""
    latest: Floats | None = None
    latest_s: float = 0.0
    left_s: float = float("inf")


class Directory:
    """The federation's publications, as they are now."""

    def __init__(self, session: Session):
        details = session.ask("publication_details").get("publications") or ()
        self._details = {(item["parent"], item["handle"]): item for item in details}
        graph = session.ask("data_flow_graph", session.name).get("inputs") or ()
        self._sources = {
            name: each.get("sources") or () for name, each in zip(input_names(session), graph, strict=True)
        }

    @property
    def names(self) -> list[str]:
        return [item["name"] for item in self._details.values()]

    def matching(self, target: str) -> list[str]:
        """HELICS follows a pattern only when it is too late to subscribe to what it finds."""
        if not target.startswith("REGEX:"):
            return [target]
        return [name for name in self.names if target == "REGEX:*" or re.fullmatch(target[6:], name)]

    def publishers(self, input_name: str) -> list[Publisher]:
        found = (self._details[source["federate"], source["handle"]] for source in self._sources[input_name])
        return [Publisher(item["name"], item["parent"], item["units"]) for item in found]
