"""A controller of your own: each PV inverter absorbs reactive power, then curtails, while its voltage is high.

rtopf run feeder --set controller.method=examples/own_controller.py:VoltVar
"""

import numpy as np

from rtopf import Layout, Setpoints, Tick


class VoltVar:
    def __init__(self, limit_pu: float = 1.045, gain: float = 15.0):
        """`controller.options` in the scenario sets these."""
        self.limit_pu, self.gain = limit_pu, gain

    def start(self, layout: Layout) -> None:
        self.bus = [layout.bus_ids.index(bus) for bus in layout.device_bus]
        self.is_pv = np.array([name.startswith("sgen") for name in layout.device_ids])
        self.effort = np.zeros(len(self.bus))  # up to 1: Q alone; from 1 to 2: P as well

    def step(self, tick: Tick) -> Setpoints | None:
        m = tick.measurement
        if m.vm_pu is None:  # the power flow has no solution
            return None
        vm_pu = m.vm_pu[self.bus]
        self.effort = np.clip(self.effort + self.gain * (vm_pu - self.limit_pu), 0, 2)
        return Setpoints(
            p_mw=np.where(self.is_pv, m.p_max_mw * np.minimum(2 - self.effort, 1), m.p_mw),
            q_mvar=np.where(self.is_pv, m.q_min_mvar * np.minimum(self.effort, 1), m.q_mvar),
            vm_pu=vm_pu,
        )
