"""From a value's `element` and `index` to positions in the network's arrays."""

import numpy as np

from rtopf.arrays import Ints
from rtopf.errors import InputError, listing
from rtopf.network.model import Network
from rtopf.scenario.sections.values import Value

DEVICES = ("gen", "ext_grid", "sgen", "inverter", "load", "storage")
BRANCHES = ("line", "trafo", "branch")


def known_ids(network: Network, element: str, controlled: bool = True) -> dict[int, int]:
    """Each id's position among the buses, branches, devices or, if not `controlled`, the loads or sgens."""
    if element == "bus":
        return network.buses.position
    if not controlled:
        return {int(index): k for k, index in enumerate((network.loads if element == "load" else network.sgens).ids)}
    names = network.branches.names if element in BRANCHES else network.devices.names
    return {int(name.split()[1]): k for k, name in enumerate(names) if name.split()[0] == element}


def positions(value: Value, known: dict[int, int], key: str) -> Ints:
    """With no `index`, all of them, in the network's order."""
    ids = list(known) if value.index is None else np.atleast_1d(value.index).tolist()
    if (stray := [index for index in ids if index not in known]) or not ids:
        raise InputError(
            f"{key}.index: no {value.element} {listing(stray)} is in service and has this quantity. "
            f"Choose from: {listing(known) or 'none'}."
        )
    return np.array([known[index] for index in ids])


def require_element(value: Value, quantity: str, allowed: tuple[str, ...], key: str) -> None:
    if value.element not in allowed:
        raise InputError(f"{key}.element: '{quantity}' is for {' or '.join(allowed)}, not {value.element}.")
