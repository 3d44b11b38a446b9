"""What one area makes of its own meters. Nothing is measured beyond its buses."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from rtopf.arrays import Floats, Ints, unstack
from rtopf.estimation.least_squares import TIE
from rtopf.estimation.observer import Observer
from rtopf.network.couplings import Couplings
from rtopf.problem.objective import Problem
from rtopf.problem.state import Point
from rtopf.problem.units import Units
from rtopf.scenario.sections.imperfections import Imperfections
from rtopf.scenario.sections.limits import Penalty
from rtopf.scenario.sections.meters import Meters
from rtopf.signals import BY_DEVICE, Measurement, Reset


class AreaUnits(Units):
    def __init__(self, problem: Problem, boundary: Ints):
        super().__init__(problem)
        network = problem.network
        self._unseen = np.setdiff1d(np.arange(network.nodes), network.buses.node)
        self._closed = np.setdiff1d(np.arange(network.nodes), boundary)
        self._closed = self._closed[network.admittance[self._closed][:, self._unseen].getnnz(axis=1) > 0]
        self._rows = network.admittance[self._closed]
        self._inverse = np.linalg.pinv(self._rows[:, self._unseen].toarray(), 1e-9)

    def point(self, signal: Measurement | Reset) -> Point | None:
        """The far ends of its ties get the voltages that balance its own nodes, with the least flow that does."""
        point = super().point(signal)
        if point is None or not isinstance(signal, Measurement):
            return point
        v, network = point.v, self.network
        power = unstack(network.injection(point.u)) - network.demand_at(self.conditions(signal).demand, np.abs(v))
        v[self._unseen] += self._inverse @ (np.conj(power / v)[self._closed] - self._rows @ v)
        v[v == 0] = 1  # behind an open tie
        return point


class AreaObserver(Observer):
    """Its estimator has an unread device at each boundary node, which stands for the peers."""

    def __init__(
        self, problem: Problem, boundary: Ints, angles: Floats, noise: Imperfections, meters: Meters, step_s: float
    ):
        network, devices, self._ties = problem.network, problem.network.devices, len(boundary)
        self.drawn_mva = np.full(len(boundary), complex(np.nan, np.nan))
        """Set before each estimate: what the peers' ties draw at each boundary node, if its own meters show it."""
        island = network.island[boundary]
        leads = np.isin(np.arange(len(boundary)), np.unique(island, return_index=True)[1])
        leads &= ~np.isin(island, network.island[problem.slack_nodes])
        given = {"table": np.full(len(boundary), TIE), "node": boundary, "slack": leads, "va_set": angles[boundary]}
        columns = {"labels": devices.labels + ("",) * len(boundary), "couplings": Couplings.of([])}
        for name in {field.name for field in fields(devices)} - columns.keys():
            own = getattr(devices, name).reshape(2 if name in ("lower", "upper", "initial") else 1, -1)
            columns[name] = np.hstack(
                (own, np.atleast_2d(given.get(name, np.zeros((len(own), len(boundary)), own.dtype))))
            ).ravel()
        opened = replace(network, devices=replace(devices, **columns))  # type: ignore[arg-type]
        super().__init__(Problem(opened, Penalty()), noise, meters, step_s)

    def _estimated(self, measurement: Measurement) -> Measurement:
        padded, drawn = self._by_device(measurement, len(measurement.p_mw) + self._ties), self.drawn_mva
        padded.p_mw[len(measurement.p_mw) :], padded.q_mvar[len(measurement.p_mw) :] = -drawn.real, -drawn.imag
        estimate = super()._estimated(padded)
        return self._by_device(estimate, len(measurement.p_mw))

    @staticmethod
    def _by_device(m: Measurement, count: int) -> Measurement:
        """Cut short, or filled up with NaN."""
        arrays = {name: values for name in BY_DEVICE if (values := getattr(m, name)) is not None}
        resized: Any = {name: np.append(values, np.full(count, np.nan))[:count] for name, values in arrays.items()}
        return replace(m, **resized)
