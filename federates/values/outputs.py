"""What the grid publishes at the start of each step. An unsolved step publishes nothing."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from federates.values.elements import BRANCHES, DEVICES, known_ids, positions, require_element
from federates.values.sink import Sink, require_distinct
from rtopf.network.model import Network
from rtopf.plant.plant import Plant
from rtopf.problem.state import Point
from rtopf.scenario.sections.values import Publication

# For each quantity: its elements, the kind of its unit, the default unit, and all its values per unit.
_QUANTITIES: dict[str, tuple[tuple[str, ...], str, str, Callable[[Network, Point], Any]]] = {
    "vm": (("bus",), "voltage", "pu", lambda network, point: np.abs(point.v[network.buses.node])),
    "va": (("bus",), "angle", "deg", lambda network, point: np.angle(point.v[network.buses.node])),
    "voltage": (("bus",), "voltage", "pu", lambda network, point: point.v[network.buses.node]),
    "loading": (BRANCHES, "share", "%", lambda network, point: network.branches.loading(point.v)),
    "p": (DEVICES, "power", "MW", lambda network, point: point.u[: len(network.devices)]),
    "q": (DEVICES, "power", "MVAR", lambda network, point: point.u[len(network.devices) :]),
}


class Outputs:
    def __init__(self, values: Sequence[Publication], network: Network):
        self._values = values
        self.sinks, self._places = [], []
        for k, value in enumerate(values):
            key, where = f"values.publish.{k}", np.zeros(1, dtype=int)
            if value.quantity == "objective":
                self.sinks.append(Sink(value, key, None, "", 1, 1, False))
            else:
                elements, kind, unit, _ = _QUANTITIES[value.quantity]
                require_element(value, value.quantity, elements, key)
                where = positions(value, known_ids(network, value.element), key)
                base = (value.base_kv or network.buses.vn_kv[where]) if kind == "voltage" else network.base_mva
                self.sinks.append(Sink(value, key, kind, unit, base, len(where), value.quantity == "voltage"))
            self._places.append(where)
        require_distinct(self.sinks, "values.publish")

    def publish(self, plant: Plant) -> None:
        if (point := plant.point) is None:
            return
        network = plant.units.problem.without(plant.situation.conditions.opened).network
        for value, sink, where in zip(self._values, self.sinks, self._places, strict=True):
            if value.quantity == "objective":
                sink.publish(np.array([plant.units.problem.value(point, plant.situation.conditions)]))
            else:
                sink.publish(_QUANTITIES[value.quantity][3](network, point)[where])
