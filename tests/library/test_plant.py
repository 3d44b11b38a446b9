from dataclasses import replace

import numpy as np
import pytest
from support import nets
from support.loop import STILL, Loop, study

from rtopf.plant.assembly import make_plant
from rtopf.powerflow import sparse_lu
from rtopf.scenario.load import load_scenario
from rtopf.study import Study


def voltages(loop):
    return np.array([outcome.point.v for outcome in loop.outcomes])


@pytest.mark.parametrize("generators", ["voltage", "fixed_q"])
@pytest.mark.parametrize("network", ["case300", "ring"])
def test_every_solver_gives_runpps_voltages(network, generators):
    net = nets.having("three-winding", "fused", "voltage-dependent") if network == "ring" else network
    settings = {"grid.generators": generators, "controller.method": "newton"}
    full, *fast = (
        voltages(Loop(study(net, settings | {"grid.solver": name})).run(3)) for name in ("runpp", "auto", "pandapower")
    )
    assert np.abs(np.array(fast) - full).max() < 1e-7


@pytest.mark.parametrize("method", ["lbfgsb", "newton"])
def test_results_are_the_same_without_the_accelerator(method, monkeypatch):
    fast = voltages(Loop(study("case118", {"controller.method": method})).run(6))
    monkeypatch.setattr(sparse_lu, "nbklu", None)
    assert np.abs(voltages(Loop(study("case118", {"controller.method": method})).run(6)) - fast).max() < 1e-6


def test_a_generator_holds_its_voltage_until_its_q_runs_out_and_then_again():
    plant = make_plant(study("case14", STILL))
    first, usual = plant.begin(0), plant.units.setpoints(plant.point)
    for step, (drop, saturated) in enumerate([(0.002, False), (0.1, True), (0.002, False)], 1):
        plant.apply(
            replace(usual, vm_pu=usual.vm_pu - drop * (np.arange(len(usual.vm_pu)) == 1)), 6 * step - 6, 6 * step - 6
        )
        plant.end()
        now = plant.begin(step)
        assert (now.q_mvar[1] == pytest.approx(now.q_min_mvar[1])) == saturated
        assert (now.vm_pu[1] == pytest.approx(first.vm_pu[1] - drop, abs=1e-9)) != saturated


def test_an_unsolved_step_has_no_state_and_the_grid_recovers():
    loop = Loop(study("case9", {"events": [{"at_s": 12, "until_s": 24, "load_factor": 20}]})).run(12)
    assert [outcome.point is None for outcome in loop.outcomes[:6]] == [False, False, True, True, False, False]
    assert sum(segment.held_s for segment in loop.outcomes[2].segments if segment.point is None) == 6
    assert loop.plant.begin(2).vm_pu is None
    assert loop.gap_pct() < 0.5


def test_a_step_is_its_states_with_how_long_each_held():
    plant = make_plant(study("case9", STILL))
    plant.begin(0)
    usual = plant.units.setpoints(plant.point)
    plant.apply(replace(usual, p_mw=usual.p_mw + 5), 1.5, 0)
    before, after = plant.end().segments
    assert (before.held_s, after.held_s) == (1.5, 4.5)
    assert 100 * (after.point.u - before.point.u)[1] == pytest.approx(5)


def test_a_lagging_device_follows_the_exponential():
    plant = make_plant(study("case9", STILL | {"imperfections.device_lag_s": 4}))
    first, usual = plant.begin(0), plant.units.setpoints(plant.point)
    plant.apply(replace(usual, p_mw=usual.p_mw + 10), 1, 0)
    made_mws = sum(s.held_s * (100 * s.point.u[1] - first.p_mw[1]) for s in plant.end().segments)
    assert made_mws == pytest.approx(10 * (5 - 4 * (1 - np.exp(-5 / 4))), rel=1e-3)
    assert plant.begin(1).p_mw[1] - first.p_mw[1] == pytest.approx(10 * (1 - np.exp(-5 / 4)))


def test_noise_and_device_error_have_their_deviations():
    noise = {"vm_noise_pu": 0.002, "device_error": 0.01}
    plant = make_plant(study("case9", STILL | {"imperfections": noise}))
    usual, errors, outputs = plant.units.setpoints(plant.point), [], []
    for step in range(300):
        errors.append(plant.begin(step).vm_pu - np.abs(plant.point.v))
        plant.apply(usual, 6 * step, 6 * step)
        outputs.append(plant.end().point.u[1:3] * 100 / usual.p_mw[1:3])
    assert (np.std(errors), np.std(outputs)) == pytest.approx((0.002, 0.01), rel=0.1)


def test_loads_follow_the_profile_and_the_square_root_law():
    ours = study(
        "case300", {"loads.profile": {"points": [[0, 50], [1e6, 50]], "base": 100}, "time.duration_s": 120_000}
    )
    case_mw, bus = 100 * ours.network.loads.power.real, ours.network.loads.bus
    loaded = case_mw != 0
    factors = np.array([100 * ours.schedule.at(50 * k).load.real[bus][loaded] / case_mw[loaded] for k in range(400)])
    deviation = 0.05 / np.sqrt(np.maximum(np.abs(case_mw[loaded]), 1))
    assert ((factors - 0.5) / deviation).mean() == pytest.approx(0, abs=0.02)
    assert ((factors - 0.5) / deviation).std(axis=0) == pytest.approx(1, abs=0.15)
    situation, inverters = ours.schedule.at(7), ours.network.devices.of("inverter")
    capacity = situation.conditions.upper[len(ours.network.devices) + inverters]
    assert capacity == pytest.approx(0.1 * situation.load.real[ours.network.devices.bus[inverters]])


def test_a_group_has_its_own_profile():
    group = {"elements": ["town 1*"], "profile": {"points": [[0, 0.5]], "base": 1}}
    measurement = make_plant(study(nets.plain(), STILL | {"loads.groups": [group]})).begin(0)
    assert sorted(measurement.load_p_mw) == pytest.approx([0, 0, 1.5, 2, 2])


def test_no_command_takes_pv_past_its_rating():
    plant = make_plant(Study(load_scenario("feeder", {"pv.profile.base": 0.7})))
    usual = plant.units.setpoints(plant.point)
    for step in range(0, 1200, 50):
        plant.begin(step)
        plant.apply(replace(usual, p_mw=usual.p_mw + 1, q_mvar=usual.q_mvar - 1), 6 * step, 6 * step)
        p_mw, q_mvar = plant.units.physical(plant.end().point.u)
        assert np.hypot(p_mw, q_mvar)[1:] == pytest.approx(0.022)
