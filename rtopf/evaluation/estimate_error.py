"""The controller's state estimates against the states that the meters read. They come some steps later."""

import numpy as np

from rtopf.arrays import Floats, stack
from rtopf.network.model import Network
from rtopf.plant.meters import drawn
from rtopf.plant.segments import Step

_KEPT_VALUES = 1_000_000
"""Steps times buses."""


class EstimateErrors:
    def __init__(self, network: Network, step_s: float):
        self._network, self._step_s = network, step_s
        self._truth: dict[int, Floats] = {}

    def keep(self, step: Step) -> None:
        network, truth = self._network, self._truth
        if step.measured is not None:
            load = stack(drawn(network, step.situation.demand, step.measured))
            truth[step.number] = np.concatenate((np.abs(step.measured.v[network.buses.node]), load)).astype(np.float32)
        if len(truth) * max(len(network.buses.ids), 1000) > _KEPT_VALUES:
            del truth[next(iter(truth))]

    def row(self, time_s: float, estimate: Floats) -> tuple[float, ...] | None:
        """Of estimates.csv. `estimate` has every bus's voltage, then its load's P, then its Q."""
        if (truth := self._truth.pop(round(time_s / self._step_s), None)) is None:
            return None
        vm, p, q = (estimate - truth).reshape(3, -1).astype(float)
        load = np.hypot(p, q)
        return time_s, np.sqrt(np.mean(vm**2)), np.abs(vm).max(), np.sqrt(np.mean(load**2)), load.max(), p.sum()
