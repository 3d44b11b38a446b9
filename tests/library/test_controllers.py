from dataclasses import replace

import numpy as np
import pytest
import trials
from support.loop import STILL, Loop, bundled, study

from federates.messaging.messages import Codec, Message
from rtopf import Setpoints, Tick
from rtopf.errors import InputError, RunError
from rtopf.opf.solver import Opf
from rtopf.plant.assembly import make_plant
from rtopf.prediction.forecast import Forecast
from rtopf.prediction.round_trip import RoundTrip
from rtopf.prediction.slack_backoff import SlackBackoff

NEWTON = {"controller.method": "newton"}
HARD = NEWTON | {"controller.limits": "hard"}
RAMP = {"loads.profile": {"points": [[0, 0.95], [1800, 1]], "base": 1}, "time.duration_s": 1800}


@pytest.mark.parametrize(
    ("network", "settings", "steps", "gap_pct"),
    [
        ("case14", {}, 300, 1e-4),
        ("case14", {"grid.generators": "fixed_q", "controller.safeguard": False}, 400, 1e-4),
        ("case30", NEWTON, 20, 5e-4),
        ("case300", NEWTON, 25, 3e-4),
    ],
)
def test_with_frozen_loads_the_steps_converge_to_ipopts_optimum(network, settings, steps, gap_pct):
    loop = Loop(study(network, STILL | settings)).leave_the_optimum()
    assert loop.gap_pct() > 1
    assert -1e-5 < loop.run(steps).gap_pct() < gap_pct


def test_the_methods_rank_as_documented_on_case300():
    gaps = [
        Loop(study("case300", RAMP | {"controller.method": m})).run(100).gap_pct()
        for m in ("newton", "lbfgsb", "gradient", "hold")
    ]
    assert max(gaps[:2]) < 3e-4 < gaps[2] < 0.03 < gaps[3]


@pytest.mark.parametrize("name", ["118_ieee", pytest.param("1354_pegase", marks=pytest.mark.slow)])
def test_newton_tracks_pglib_for_half_an_hour_with_branch_limits_binding(data, name):
    loop = Loop(study(str(data / "pglib" / f"pglib_opf_case{name}.m"), NEWTON | RAMP)).run(300)
    assert loop.study.network.branches.loading(loop.outcomes[-1].point.v).max() > 0.999
    assert np.mean([loop.gap_pct(step) for step in (1, 100, 200, 299)]) < 0.01
    assert "command_withheld" not in loop.events


def test_hard_limits_hold_where_penalties_give_way():
    soft, hard, inside = (
        Loop(study("case300", RAMP | settings)).run(30).violation_pu()
        for settings in (NEWTON, HARD, HARD | {"controller.margin": 0.005})
    )
    assert soft > 5e-4 and hard < 1e-6 and inside == pytest.approx(-0.005, abs=1e-4)


def test_hard_limits_that_cannot_be_met_give_the_least_violation_and_say_so():
    narrow = {"limits.vm_min_pu": 1.0, "limits.vm_max_pu": 1.005, "inverters.capacity": 0}
    hard, soft = (Loop(study("case9", STILL | narrow | settings)).run(40) for settings in (HARD, NEWTON))
    totals = [
        np.abs(x.study.problem.violations(x.outcomes[-1].point, x.outcomes[-1].situation.conditions)).sum()
        for x in (hard, soft)
    ]
    assert "limits_infeasible" in hard.events[-2:]
    assert 0 < totals[0] <= totals[1]


def test_a_margin_that_leaves_no_room_is_an_event_and_no_solver_prints(capfd):
    loop = Loop(study("case30", STILL | HARD | {"controller.margin": 0.1, "inverters.capacity": 0})).run(3)
    assert "limits_infeasible" in loop.events and capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("settings", "allowed_pu"), [(HARD, 0.0005), ({}, 0.003)])
def test_measured_voltages_correct_a_wrong_model(settings, allowed_pu, monkeypatch):
    settings = settings | {"imperfections.impedance_error": 0.1}
    assert Loop(study("case300", settings)).run(40).violation_pu(20) < allowed_pu
    monkeypatch.setattr("rtopf.estimation.model_error.ModelError.observe", lambda *_: None)
    assert Loop(study("case300", settings)).run(40).violation_pu(20) > 2 * allowed_pu


@pytest.mark.parametrize(
    "event",
    [{"trip": 5}, {"trip": 5, "until_s": 48}, {"load_factor": 1.1}, {"load_factor": 0, "buses": [59], "until_s": 48}],
)
def test_newton_recovers_from_events_and_boxes_of_zero_width(event):
    loop = Loop(study("case118", NEWTON | {"events": [{"at_s": 12} | event]})).run(25)
    assert all(outcome.point for outcome in loop.outcomes)
    assert loop.gap_pct(7) < 0.001 and loop.gap_pct() < 0.001


def test_newton_keeps_back_a_command_for_loads_that_cannot_be_served():
    loop = Loop(study("case9", NEWTON)).run(2)
    measurement, notes = loop.plant.begin(2), []
    wild = replace(measurement, vm_pu=None, va_degree=None, load_p_mw=50 * measurement.load_p_mw)
    assert loop.controller.step(Tick(measurement=wild, note=notes.append)) is None
    assert "command_withheld" in notes
    assert loop.run(60).gap_pct() < 0.001


@pytest.mark.parametrize("method", ["lbfgsb", "newton", "hold"])
@pytest.mark.parametrize(
    ("accept", "worse", "taken"), [("better", False, True), ("better", True, False), ("always", True, True)]
)
def test_a_reset_is_taken_if_it_is_better_or_always(method, accept, worse, taken):
    loop = Loop(
        study("case57", STILL | {"controller": {"method": method, "max_iterations": 1}, "slow_opf.accept": accept})
    )
    conditions = loop.study.schedule.at(0).conditions
    if worse:
        conditions = replace(conditions, demand=0.8 * conditions.demand)
    else:
        loop.leave_the_optimum()
    loop.driver.offer(loop.plant.units.reset(Opf(loop.study.problem).solve(conditions), 0, 0))
    assert ("reset_taken" in loop.run(1).events) == taken


@pytest.mark.parametrize(
    "answer",
    ["text", Setpoints(p_mw=[1], q_mvar=[1], vm_pu=[1]), Setpoints(p_mw=[np.nan] * 6, q_mvar=[0] * 6, vm_pu=[1] * 6)],
)
def test_a_bad_answer_from_a_controller_is_an_error(answer, monkeypatch):
    loop = Loop(study("case9"))
    monkeypatch.setattr(loop.controller, "step", lambda tick: answer)
    with pytest.raises(RunError, match="at 0 s the controller"):
        loop.run(1)


def forecast_errors(values, ahead=2):
    """Root mean squares with the forecast and without, after it has had time to learn."""
    forecast = Forecast()
    changes = np.array([forecast.change(6.0 * k, value, 6.0 * ahead) for k, value in enumerate(values)])
    true = values[ahead:] - values[:-ahead]
    return np.std((true - changes[:-ahead])[30:]), np.std(true[30:])


def test_the_forecast_follows_trends_and_damps_noise():
    rng = np.random.default_rng(0)
    smooth = forecast_errors(np.sin(np.arange(300)[:, None] / 60 + rng.random(20) * 6))
    rough = forecast_errors(rng.normal(size=(300, 20)))
    assert smooth[0] < 0.05 * smooth[1]
    assert rough[0] < 0.85 * rough[1]


def test_the_horizon_comes_from_acknowledgements():
    trip, measurement = RoundTrip(6, 6), Loop(study("case9")).plant.begin(0)
    for time_s in range(60, 300, 6):  # all of the delay is on the way back, where arrivals do not show it
        trip.observe(replace(measurement, time_s=time_s, command_time_s=time_s - 24), time_s)
    assert trip.horizon_s == 18


def test_the_full_opf_is_the_optimum_at_every_tick():
    loop = Loop(study("case30", RAMP | {"controller.method": "opf"})).run(4)
    assert [loop.gap_pct(step) for step in range(4)] == pytest.approx([0] * 4, abs=1e-5)


@pytest.mark.parametrize(("least", "most", "expected"), [(1, 1, {1}), (3, 50, {3}), (1, 50, {1})])
def test_newtons_iterations_lie_between_the_least_and_the_cap(least, most, expected):
    limits = {"controller.iterations": least, "controller.max_iterations": most}
    loop, counts = Loop(study("case118", NEWTON | limits | {"events": [{"at_s": 36, "trip": 5}]})).run(3), []
    for _ in range(4):
        counts.append(loop.run(1).controller.factorisations)
    assert set(counts[:3]) == expected and (counts[3] > 3) == (most > 1)


@pytest.mark.parametrize(("network", "balancing"), [("case300", "slack"), ("case118", "shared")])
def test_from_the_networks_own_set_points_newton_arrives_within_five_updates(network, balancing):
    loop = Loop(study(network, NEWTON | {"controller.start": "network", "grid.balancing": balancing}))
    devices, start = loop.study.network.devices, loop.plant.point
    free = np.flatnonzero(devices.generates & ~devices.slack)
    if balancing == "slack":
        assert start.u[free] == pytest.approx(devices.initial[free])
    assert loop.study.problem.value(start, loop.plant.situation.conditions) > 1.005 * loop.run(5).objective()
    assert loop.gap_pct() < 0.01


def test_a_start_that_is_far_beyond_the_limits_takes_a_wide_barrier(data):
    network = str(data / "pglib" / "pglib_opf_case118_ieee.m")
    assert Loop(study(network, NEWTON | {"controller.start": "network"})).run(5).gap_pct() < 0.01


def test_set_points_with_no_power_flow_are_refused():
    with pytest.raises(InputError, match="at its own set points"):
        Loop(study("case9", {"controller.start": "network", "loads.profile": {"points": [[0, 2.3]], "base": 1}}))


@pytest.mark.parametrize("areas", [1, 2])
def test_the_commands_depend_on_the_recorded_measurements_alone(areas):
    settings = {"network": "case30", "controller.areas": areas, "time.duration_s": 120}
    true = bundled("realistic", settings | {"events": [{"at_s": 30, "load_factor": 1.05}]})
    other = {"loads.profile": {"points": [[0, 2], [120, 1]]}, "loads.noise.amplitude": 0.5}
    other = bundled("realistic", settings | other | {"events": [{"at_s": 12, "trip": 2}]})
    plant, codec, recorded, sent = make_plant(true), Codec(true.network.layout, "binary"), [], []
    live, replayed = (trials.driver_of(each) for each in (true, other))
    for step in range(20):
        measurement = plant.begin(step)
        recorded.append(codec.encode(Message("measurement", measurement.time_s, measurement, part=1)))
        sent.append(live.receive(measurement, measurement.time_s).setpoints)
        plant.apply(sent[-1], measurement.time_s, measurement.time_s)
        plant.end()
    for message, setpoints in zip(map(codec.decode, recorded), sent, strict=True):
        np.testing.assert_equal(vars(replayed.receive(message.body, message.time_s).setpoints), vars(setpoints))
    assert np.abs(sent[-1].p_mw - sent[0].p_mw).max() > 1


def test_the_slack_backs_off_until_the_expected_penalty_balances_the_cost_of_room():
    loop = Loop(study("case9"))
    backoff, read, problem = SlackBackoff(loop.study.problem, 6), loop.plant.begin(0), loop.study.problem
    for k in range(40):  # each forecast misses by 0.1 pu
        size = backoff.size(replace(read, time_s=6.0 * k, command_time_s=6.0 * k - 6 if k else None), 3.0, 3.1)
    slope = problem.exponent * problem.weight[problem.powers][0] * (0.1 - size) ** (problem.exponent - 1)
    assert 0.09 < size < 0.1 and slope < 0.05 * problem.network.costs.price


def test_the_paper_scenario_tracks_as_published():
    settings = {"time.duration_s": 900, "loads.profile.base": 7685}
    tracked, held = (Loop(bundled("paper", settings | {"controller.method": m})).run(150) for m in ("lbfgsb", "hold"))
    assert max(tracked.gap_pct(step) for step in (50, 100, 149)) < 0.12 and held.objective() > 1.1 * tracked.objective()
