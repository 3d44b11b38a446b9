"""The model that users' controllers get, against finite differences and `runpp`."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support import nets
from support.loop import STILL, Loop, study

from rtopf.control.model import Models


def model_of(net, settings=None):
    own = study(net, STILL | (settings or {}))
    read = Loop(own).plant.begin(0)
    return Models(own.model).at(read), read


@pytest.mark.parametrize(
    ("net", "settings"),
    [
        (pn.case30, {"events": [{"at_s": 0, "open": "line 7"}]}),
        (lambda: nets.having("three-winding", "fused", "voltage-dependent", "controllable sgen", "piecewise"), {}),
        (lambda: nets.having("two slacks", "generator not controllable", "generator on the slack's bus"), {}),
    ],
)
def test_the_derivatives_are_finite_differences(net, settings):
    model, read = model_of(net(), settings)
    x = np.array([read.p_mw, read.q_mvar]) + 0.05
    found, gradient = model.sensitivities(model.power_flow(*x)), model.cost_gradient(*x)
    for part, device in np.ndindex(x.shape):
        change = np.zeros(x.shape)
        change[part, device] = 1e-3
        more, less = model.power_flow(*x + change), model.power_flow(*x - change)
        for name, field in {"vm_pu": "bus_vm_pu"}.items() | {(n, n) for n in ("loading_percent", "p_mw", "q_mvar")}:
            slope = (getattr(more, field) - getattr(less, field)) / 2e-3
            assert getattr(found, name)[part, :, device] == pytest.approx(slope, abs=2e-3 * np.abs(slope).max() + 1e-5)
        slope = (model.cost(*x + change) - model.cost(*x - change)) / 2e-3
        assert gradient[part, device] == pytest.approx(slope, rel=1e-4, abs=1e-6)


def test_its_power_flow_is_runpps():
    net = nets.having("controllable sgen")
    model, read = model_of(net, {"inverters.capacity": 0})
    flow = model.power_flow([0, 2, 1.5], [0, 0.5, -0.3], [1.01, 1, 1])
    net.gen["in_service"], net.ext_grid["vm_pu"], net.sgen[["p_mw", "q_mvar"]] = False, 1.01, (1.5, -0.3)
    pp.create_sgen(net, 12, 2, 0.5)
    pp.runpp(net, numba=False)
    buses = list(study(nets.plain()).network.layout.bus_ids)
    assert flow.bus_vm_pu == pytest.approx(net.res_bus.vm_pu[buses].to_numpy(), abs=1e-7)
    assert flow.loading_percent[:4] == pytest.approx(net.res_line.loading_percent.to_numpy(), abs=1e-4)
    assert flow.p_mw[0] == pytest.approx(net.res_ext_grid.p_mw[0]) and model.is_slack.tolist() == [True, False, False]
    assert (model.vm_max_pu == 1.05).all() and model.power_flow(read.p_mw - 1e4, read.q_mvar) is None
    assert np.hypot(*model.nearest([0, 9, 9], [0, 0, 9]))[1:] == pytest.approx([5, 2.2])


def test_it_is_the_controllers_model_and_not_the_plants():
    def error_pu(settings):
        model, read = model_of(pn.case30(), settings)
        return np.abs(model.power_flow(read.p_mw, read.q_mvar).bus_vm_pu - read.vm_pu).max()

    assert error_pu({}) < 1e-7 and error_pu({"imperfections.impedance_error": 0.1}) > 1e-3
