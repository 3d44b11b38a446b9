"""What the grid publishes at the start of each step. An unsolved step publishes nothing."""

from collections.abc import Callable, Sequence
from typing import Any

import helics as h
import numpy as np

from federates.runtime.fragments import LARGEST_BYTES
from federates.runtime.session import Session
from federates.values.elements import BRANCHES, DEVICES, known_ids, positions, require_element
from federates.values.units import to_per_unit
from rtopf.errors import InputError
from rtopf.network.model import Network
from rtopf.plant.plant import Plant
from rtopf.problem.state import Point
from rtopf.scenario.schema import Publication

# For each quantity: its elements, the kind of its unit, the default unit, and all its values per unit.
_QUANTITIES: dict[str, tuple[tuple[str, ...], str, str, Callable[[Network, Point], Any]]] = {
    "vm": (("bus",), "voltage", "pu", lambda network, point: np.abs(point.v[network.buses.node])),
    "va": (("bus",), "angle", "deg", lambda network, point: np.angle(point.v[network.buses.node])),
    "voltage": (("bus",), "voltage", "pu", lambda network, point: point.v[network.buses.node]),
    "loading": (BRANCHES, "share", "%", lambda network, point: network.branches.loading(point.v)),
    "p": (DEVICES, "power", "MW", lambda network, point: point.u[: len(network.devices)]),
    "q": (DEVICES, "power", "MVAR", lambda network, point: point.u[len(network.devices) :]),
}
_PUBLISH = {
    "double": h.helicsPublicationPublishDouble,
    "complex": h.helicsPublicationPublishComplex,
    "vector": h.helicsPublicationPublishVector,
    "complex_vector": h.helicsPublicationPublishComplexVector,
}


class _Output:
    def __init__(self, value: Publication, network: Network, key: str):
        self._value, self._network, self._unit, self._type, self._size = value, network, "", "double", 1
        if value.quantity == "objective":
            return
        elements, kind, default, self._read = _QUANTITIES[value.quantity]
        require_element(value, value.quantity, elements, key)
        self._where = positions(value, known_ids(network, value.element), key)
        self._unit = value.unit or default
        base = (value.base_kv or network.buses.vn_kv[self._where]) if kind == "voltage" else network.base_mva
        self._factor, self._size = to_per_unit(self._unit, kind, base, key), len(self._where)
        types = ("complex", "complex_vector") if value.quantity == "voltage" else ("double", "vector")
        self._type = types[not isinstance(value.index, int)]

    def register(self, session: Session) -> None:
        name = session.federation.prefix + self._value.key
        if session.connection.small_messages and self._size * (16 if "complex" in self._type else 8) > LARGEST_BYTES:
            session.refuse_size(f"the publication '{name}' of {self._size} values")
        self._handle = h.helicsFederateRegisterGlobalTypePublication(session.federate, name, self._type, self._unit)

    def publish(self, point: Point, plant: Plant) -> None:
        if self._value.quantity == "objective":
            values = [plant.units.problem.value(point, plant.situation.conditions)]
        else:
            values = (self._read(self._network, point)[self._where] / self._factor).tolist()
        _PUBLISH[self._type](self._handle, values if self._type.endswith("vector") else values[0])


class Outputs:
    def __init__(self, values: Sequence[Publication], network: Network):
        self._outputs = [_Output(value, network, f"values.publish.{k}") for k, value in enumerate(values)]
        keys = [value.key for value in values]
        if twice := [key for key in keys if keys.count(key) > 1]:
            raise InputError(f"values.publish: the key '{twice[0]}' is used twice. Rename one.")

    def register(self, session: Session) -> None:
        for output in self._outputs:
            output.register(session)

    def publish(self, plant: Plant) -> None:
        if plant.point is not None:
            for output in self._outputs:
                output.publish(plant.point, plant)
