"""The measurement of the plant's state, with its noise."""

import numpy as np

from rtopf.arrays import Complexes, Floats, stream
from rtopf.network.model import Network, by_parts
from rtopf.problem.state import Point
from rtopf.problem.units import Units
from rtopf.profiles.schedule import Situation
from rtopf.scenario.schema import Imperfections
from rtopf.signals import Measurement


def drawn(network: Network, nominal: Complexes, point: Point | None) -> Complexes:
    """By bus and in MVA, what `nominal` demand draws at the voltages of `point`."""
    if point is not None and network.voltage_dependent:
        nominal = by_parts(nominal, network.demand_factor(np.abs(point.v))[network.buses.node])
    return nominal * network.base_mva


class Meter:
    def __init__(self, units: Units, noise: Imperfections, seed: int):
        self._units, self._noise, self._seed = units, noise, seed

    def measure(
        self, step: int, time_s: float, situation: Situation, point: Point | None, u: Floats, ack: float | None
    ) -> Measurement:
        """`u` is what the devices deliver or, with no `point`, what they aim for."""
        network, noise, conditions = self._units.network, self._noise, situation.conditions

        def draws(name: str, deviation: float, size: int) -> Floats | float:
            return deviation * stream(self._seed, name, step).standard_normal(size) if deviation else 0.0

        demand = drawn(network, situation.demand, point)
        vm_pu = va_degree = None
        if point is not None:
            v = point.v[network.buses.node]
            vm_pu = np.abs(v) + draws("vm", noise.vm_noise_pu, len(v))
            va_degree = np.angle(v, deg=True) + draws("va", noise.va_noise_degree, len(v))
        p_mw, q_mvar = self._units.physical(u * (1 + draws("output", noise.power_noise, len(u))))
        (p_min, q_min), (p_max, q_max) = self._units.physical(conditions.lower), self._units.physical(conditions.upper)
        loading = situation.limits.get("max_loading")
        return Measurement(
            time_s=time_s,
            vm_pu=vm_pu,
            va_degree=va_degree,
            load_p_mw=demand.real * (1 + draws("load p", noise.power_noise, len(demand))),
            load_q_mvar=demand.imag * (1 + draws("load q", noise.power_noise, len(demand))),
            p_mw=p_mw,
            q_mvar=q_mvar,
            p_min_mw=p_min,
            p_max_mw=p_max,
            q_min_mvar=q_min,
            q_max_mvar=q_max,
            command_time_s=ack,
            vm_min_pu=situation.limits.get("vm_min"),
            vm_max_pu=situation.limits.get("vm_max"),
            max_loading_percent=None if loading is None else np.where(np.isfinite(loading), 100 * loading, 0),
        )
