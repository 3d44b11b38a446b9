"""A measurement as one per-unit vector, in the order of `Claims`, and which of its meters are to be believed."""

import numpy as np

from rtopf.arrays import Floats, Ints, Mask
from rtopf.network.model import Network
from rtopf.scenario.sections.imperfections import Imperfections
from rtopf.signals import Measurement

_BY_BUS, _BY_DEVICE = ("va_degree", "vm_pu", "load_p_mw", "load_q_mvar"), ("p_mw", "q_mvar")
_FINEST_VOLTAGE, _FINEST_SHARE, _FINEST_POWER = 1e-4, 5e-4, 1e-5
"""No meter is trusted beyond these: in pu or radians, as a share of a power, and in pu. No model is that good."""
_REPEATS = 3
"""A noisy meter that repeats itself so often is stuck. A rejected one that agrees so often is believed again."""


class Readings:
    def __init__(self, network: Network, noise: Imperfections):
        self._counts = buses, devices = len(network.buses.ids), len(network.devices)
        sizes = (buses, buses, 2 * buses + 2 * devices)
        self._unit = np.repeat((180 / np.pi, 1, network.base_mva), sizes)
        self._fixed = np.repeat((np.radians(noise.va_noise_degree), noise.vm_noise_pu, 0), sizes)
        self._relative = np.repeat((0, 0, noise.power_noise), sizes)
        self._noisy = self._fixed + self._relative > 0
        self._fixed = np.maximum(self._fixed, np.repeat((_FINEST_VOLTAGE, _FINEST_VOLTAGE, _FINEST_POWER), sizes))
        self._relative[2 * buses :] = max(noise.power_noise, _FINEST_SHARE)
        self._names = [f"{name} at bus {bus}" for name in _BY_BUS for bus in network.buses.ids]
        self._names += [f"{name} of {device}" for name in _BY_DEVICE for device in network.devices.names]
        self.values, self.time_s = np.full(len(self._unit), np.nan), np.full(len(self._unit), -np.inf)
        self.fresh = np.zeros(len(self._unit), dtype=bool)
        self._repeats, self._agreements, self._wrong_by = np.zeros((3, len(self._unit)))
        self._named = np.zeros(len(self._unit), dtype=bool)
        self.events: list[tuple[float, str, str]] = []

    def take(self, m: Measurement) -> None:
        buses, devices = self._counts
        parts = [
            np.full(buses, np.nan) if (part := getattr(m, name)) is None else part for name in _BY_BUS + _BY_DEVICE
        ]
        values = np.concatenate(parts) / self._unit
        by_bus = np.full(buses, m.time_s) if m.bus_time_s is None else m.bus_time_s
        by_device = np.full(devices, m.time_s) if m.device_time_s is None else m.device_time_s
        time_s = np.concatenate([by_bus] * 4 + [by_device] * 2)
        self.fresh = time_s > self.time_s
        same = (values == self.values) & self._noisy & (values != 0)
        self._repeats = np.where(self.fresh, (self._repeats + 1) * same, self._repeats)
        self.values, self.time_s = values, np.fmax(time_s, self.time_s)

    @property
    def believed(self) -> Mask:
        return np.isfinite(self.values) & (self._repeats < _REPEATS - 1) & (self._wrong_by == 0)

    def variance(self, expected: Floats) -> Floats:
        """By the `expected` size where that is near. By its own, a reading that is too low would count for more."""
        near = np.abs(self.values - expected) < 5 * self._relative * np.abs(expected)
        return self._fixed**2 + (self._relative * np.where(near, expected, self.values)) ** 2

    def reject(self, which: Ints, wrong_by: Floats) -> None:
        self._wrong_by[which], self._agreements[which] = np.abs(wrong_by), 0

    def pardon(self) -> None:
        """With no state to judge them by, none counts as wild."""
        self._wrong_by[:] = 0

    def review(self, now_s: float, estimate: Floats) -> None:
        """Believe again those that agree with the `estimate`, and name those whose standing has changed."""
        rejected = self._wrong_by > 0
        if rejected.any():
            # The estimate has an error of its own, which the rejection has shown to be well below that misfit.
            agrees = np.abs(self.values - estimate) < np.maximum(
                3 * np.sqrt(self.variance(estimate)), self._wrong_by / 4
            )
            self._agreements = np.where(self.fresh, (self._agreements + 1) * agrees, self._agreements)
            self._wrong_by[self._agreements >= _REPEATS] = 0
        failed = np.isfinite(self.values) & ~self.believed
        for k in np.flatnonzero((failed != self._named) & self.fresh & np.isfinite(self.values)):
            kind = "meter_restored" if not failed[k] else "meter_wild" if self._wrong_by[k] else "meter_stuck"
            self.events.append((now_s, kind, self._names[k]))
            self._named[k] = failed[k]
