"""What a drawing of the network needs, for layout.json."""

import contextlib
import json
from typing import Any

import numpy as np

from rtopf.network.model import Network
from rtopf.readers.pandapower.tables import Net


def sketch(network: Network, net: Net) -> dict[str, Any]:
    """Ends are positions in `bus_ids`. Those beyond it are points with no bus, such as a transformer's star."""
    buses = network.buses
    nodes, first = np.unique(buses.node, return_index=True)
    inner, place = np.setdiff1d(np.arange(network.nodes), nodes), np.empty(network.nodes, dtype=int)
    place[nodes], place[inner] = first, len(buses.ids) + np.arange(len(inner))
    given = net.bus.geo.loc[buses.ids] if "geo" in net.bus else [None] * len(buses.ids)
    return {
        "branch_ends": place[network.branches.node].T.tolist(),
        "switch_ends": [[k, other] for k, other in enumerate(place[buses.node].tolist()) if k != other],
        "bus_xy": [_point(geo) for geo in given],
        "max_loading_percent": [100 * x if x < np.inf else None for x in network.branches.max_loading.tolist()],
    }


def _point(geo: Any) -> list[float] | None:
    with contextlib.suppress(ValueError, TypeError, KeyError):
        x, y = map(float, (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2])
        return [x, y] if np.isfinite(x + y) else None
    return None
