import warnings
from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from pandapower.estimation import estimate
from support import nets
from support.loop import STILL, Loop, bundled, study

from rtopf import InputError
from rtopf.arrays import stack, unstack
from rtopf.estimation.least_squares import LeastSquares
from rtopf.estimation.pseudo_measurements import PseudoMeasurements
from rtopf.plant.assembly import make_plant
from rtopf.plant.meters import drawn
from rtopf.report.description import describe

NOISE = {"imperfections": {"vm_noise_pu": 0.001, "va_noise_degree": 0.05, "power_noise": 0.01}}
BASE = NOISE | {"controller.method": "newton", "grid.balancing": "shared"}
FEW = BASE | {"meters": {"share": 0.3, "angles": False}}


def errors(loop):
    """By step and bus: of the voltage in pu, and of the load in MVA."""
    network, pairs = loop.study.network, list(zip(loop.estimates, loop.outcomes, strict=True))
    vm = [e.vm_pu - np.abs(step.measured.v[network.buses.node]) for e, step in pairs]
    load = [
        e.load_p_mw + 1j * e.load_q_mvar - drawn(network, step.situation.demand, step.measured) for e, step in pairs
    ]
    return np.abs(vm), np.abs(load)


def test_with_no_pseudo_measurements_it_is_pandapowers_weighted_least_squares(monkeypatch):
    def know_nothing(pseudo, *_):
        pseudo.allow(100 * np.array([pseudo.along, stack(1j * unstack(pseudo.along))]))

    monkeypatch.setattr(PseudoMeasurements, "begin", know_nothing)
    net = pn.case9()
    loop = Loop(study(net, BASE | {"inverters.capacity": 0, "meters.angles": False}))
    read = loop.plant.begin(0)
    ours = loop.driver.observer.estimate(read)
    for bus in range(9):
        pp.create_measurement(net, "v", "bus", read.vm_pu[bus], 0.001, bus)
        for kind, load, made in (("p", read.load_p_mw, read.p_mw), ("q", read.load_q_mvar, read.q_mvar)):
            value = load[bus] - (made[bus] if bus < 3 else 0)
            pp.create_measurement(net, kind, "bus", value, np.hypot(0.01 * value, 0.001 * (value != 0)) + 1e-5, bus)
    with warnings.catch_warnings(action="ignore"):
        estimate(net, tolerance=1e-9, zero_injection=None)
    assert np.abs(ours.vm_pu - read.vm_pu).max() > 5e-4
    assert ours.vm_pu == pytest.approx(net.res_bus_est.vm_pu.to_numpy(), abs=5e-6)
    assert ours.va_degree == pytest.approx(net.res_bus_est.va_degree.to_numpy(), abs=5e-4)


def test_it_smooths_noise_with_about_one_factorisation_a_tick(monkeypatch):
    calls, factor = [], LeastSquares.factor
    monkeypatch.setattr(LeastSquares, "factor", lambda *arguments: calls.append(factor(*arguments)))
    loop = Loop(study("case118", BASE)).run(100)
    vm, load = (np.sqrt(np.mean(each[20:] ** 2)) for each in errors(loop))
    meter_mva = 0.01 * np.sqrt(np.mean(np.abs(100 * loop.outcomes[0].situation.demand) ** 2))
    assert vm < 0.0003 and load < 0.4 * meter_mva and len(calls) < 115
    assert loop.findings == []


@pytest.mark.parametrize(
    ("event", "size_mva", "share"),
    [
        ({"load_factor": 2, "buses": [78]}, 76, 0.15),
        ({"load_factor": 1.2, "buses": [59]}, 60, 0.1),
        ({"load_factor": 1.1}, 30, 0.1),
        ({"trip": 5}, 30, 0.1),
        ({"load_factor": 1.3, "buses": list(range(39, 61))}, 90, 0.3),
    ],
    ids=["unmetered", "metered", "everywhere", "trip", "a region"],
)
def test_it_follows_a_real_step_within_two_ticks_and_blames_no_meter(event, size_mva, share):
    loop = Loop(study("case118", FEW | {"events": [{"at_s": 120} | event]}))
    assert loop.plant.meters.metered[[77, 58]].tolist() == [False, True]
    vm, load = errors(loop.run(24))
    assert load[21].max() < share * size_mva and vm[21].max() < 0.004
    assert loop.findings == []


@pytest.mark.parametrize(
    ("fault", "name"),
    [
        ({"bus": 59, "reading": "vm_pu", "offset": 0.02}, "vm_pu at bus 59"),
        ({"bus": 59, "reading": "vm_pu", "offset": 3, "at_s": 0}, "vm_pu at bus 59"),
        ({"bus": 59, "reading": "load_p_mw", "offset": 200}, "load_p_mw at bus 59"),
        ({"bus": 59, "reading": "load_p_mw", "offset": 2e5}, "load_p_mw at bus 59"),
        ({"bus": 59, "reading": "load_q_mvar", "stuck": True}, "load_q_mvar at bus 59"),
        ({"device": "gen 5", "reading": "p_mw", "offset": -5e4}, "p_mw of gen 5"),
    ],
)
def test_a_failed_meter_is_named_does_no_harm_and_is_believed_again(fault, name):
    loop = Loop(study("case118", FEW | {"meters.faults": [{"at_s": 60, "until_s": 120} | fault]})).run(25)
    kind = "meter_stuck" if "stuck" in fault else "meter_wild"
    assert [event[1:] for event in loop.findings] == [(kind, name), ("meter_restored", name)]
    assert errors(loop)[0].max() < 0.002 and errors(loop)[1].max() < 3


@pytest.mark.parametrize(
    ("network", "settings"),
    [
        (lambda: nets.having("three-winding", "fused", "voltage-dependent"), {}),
        (lambda: "case118", {"imperfections.impedance_error": 0.05}),
        (lambda: "case30", {"meters.share": 0, "imperfections": {}, "controller.method": "lbfgsb"}),
    ],
    ids=["nodes that are no bus", "a wrong model", "exact meters at generators alone"],
)
def test_other_networks_and_meters(network, settings):
    loop = Loop(study(network(), FEW | settings)).run(30)
    assert errors(loop)[0].max() < 0.004 and loop.findings == []


def test_the_measurement_holds_only_what_is_metered():
    read = make_plant(study("case14", {"meters": {"buses": [9], "angles": False}})).begin(0)
    for values in (read.vm_pu, read.load_p_mw, read.load_q_mvar):
        assert (np.flatnonzero(np.isfinite(values)) + 1).tolist() == [1, 2, 3, 6, 8, 9]
    assert np.isnan(read.va_degree).all() and np.isfinite(read.p_mw).all()


def test_the_estimate_depends_on_the_measurements_alone():
    told, other = (
        Loop(study("case14", FEW | more)) for more in ({}, {"seed": 5, "events": [{"at_s": 0, "load_factor": 0.5}]})
    )
    for step in range(3):
        read = told.plant.begin(step)
        assert (told.driver.observer.estimate(read).load_p_mw == other.driver.observer.estimate(read).load_p_mw).all()


def test_a_users_controller_gets_the_estimate_beside_the_raw_measurement(monkeypatch):
    ticks = []
    for settings in (FEW, {}):
        loop = Loop(study("case14", settings))
        monkeypatch.setattr(loop.controller, "step", ticks.append)
        loop.run(1)
    assert np.isnan(ticks[0].measurement.vm_pu).any() and np.isfinite(ticks[0].estimate.vm_pu).all()
    assert ticks[1].estimate is ticks[1].measurement


def test_with_no_voltages_the_loads_are_still_filled_in():
    loop = Loop(study("case14", FEW)).run(2)
    found = loop.driver.observer.estimate(replace(loop.plant.begin(2), vm_pu=None, va_degree=None))
    assert found.vm_pu is None and found.load_p_mw.sum() == pytest.approx(259, rel=0.03)


def test_check_names_what_is_poorly_observed():
    made = [study("case30", FEW | {"meters": meters}) for meters in ({"share": 0}, {"buses": list(range(1, 30))})]
    poor, good = (dict(describe(each, make_plant(each)))["Observed"] for each in made)
    assert poor.startswith("Poorly at") and "bus 19" in poor and good.startswith("A step of half")


@pytest.mark.parametrize(
    ("meters", "words"),
    [
        ({"buses": [4, 99]}, "meters.buses: 99 is no supplied bus"),
        ({"buses": [4], "share": 0.5}, "either share or buses"),
        ({"share": 0, "faults": [{"bus": 4, "reading": "vm_pu", "stuck": True}]}, "bus 4 has no meter"),
        ({"faults": [{"bus": 4, "reading": "p_mw", "stuck": True}]}, "give the device"),
        ({"faults": [{"device": "gen 9", "reading": "p_mw", "offset": 1}]}, "there is no gen 9"),
    ],
)
def test_bad_meters_are_refused(meters, words):
    with pytest.raises(InputError, match=words):
        make_plant(study("case9", {"meters": meters}))


SCATTERED = [2, 7, 13, 20, 28, 33, 41, 52, 60, 75, 82, 94, 101, 108, 117]
WRONG = FEW | {"imperfections.load_model_error": 0.2, "inverters.follow_load": False}


def test_wrong_nominal_loads_are_the_controllers_alone():
    right, wrong = (study("case118", WRONG | {"imperfections.load_model_error": error}) for error in (0, 0.2))
    ratio = wrong.model.network.loads.power / right.model.network.loads.power
    assert np.std(ratio.real) == pytest.approx(0.2, abs=0.04) and ratio.imag == pytest.approx(0)
    np.testing.assert_equal(vars(wrong.schedule.at(7).conditions), vars(right.schedule.at(7).conditions))


def test_it_learns_wrong_nominal_loads_and_knows_what_it_cannot():
    loop = Loop(study("case118", WRONG)).run(60)
    (vm, load), believed = errors(loop), loop.study.model.network.loads
    unmetered = ~loop.plant.meters.metered[believed.bus]
    at_first = 100 * np.abs(believed.power - loop.study.network.loads.power)[unmetered]
    assert np.linalg.norm(load[-1]) < 0.45 * np.linalg.norm(at_first) and loop.findings == []
    assert 0.5 < np.linalg.norm(vm[0]) / np.linalg.norm(np.hypot(loop.estimates[0].vm_error_pu, 3e-4)) < 2


@pytest.mark.slow
def test_a_voltage_that_no_meter_sees_is_kept_further_from_its_limit(monkeypatch):
    """On this seed bus 250 has no meter, and its load is far above the one believed."""

    def violation_pu():
        return Loop(bundled("realistic", {"seed": 5})).run(30).violation_pu(10)

    assert violation_pu() < 0.005
    monkeypatch.setattr("rtopf.problem.units._DEVIATIONS", 0)
    assert violation_pu() > 0.008


def test_in_realistic_no_range_tells_of_a_load():
    settings = {"network": "case118", "events": [{"at_s": 6, "load_factor": 1.1}]}
    plant = make_plant(made := bundled("realistic", settings))
    first, second, inverters = plant.begin(0), plant.begin(1), made.network.devices.of("inverter")
    assert (first.q_max_mvar == second.q_max_mvar).all()
    load_mw = 100 * plant.situation.load.real[made.network.devices.bus[inverters]]
    assert np.std(np.log(first.q_max_mvar[inverters] / load_mw)) > 0.3


@pytest.mark.parametrize(
    ("settings", "most_mva"),
    [
        pytest.param({"load_factor": 0.7, "buses": list(range(13, 23))}, 12, id="a region's hypothesis"),
        pytest.param({"load_factor": 1.5, "buses": SCATTERED}, 60, id="the odds against new loads"),
    ],
)
def test_steps_at_several_unmetered_buses(settings, most_mva):
    meters = {"imperfections": {"vm_noise_pu": 0.001, "power_noise": 0.01}, "controller.method": "hold"}
    loop = Loop(study("case118", FEW | meters | {"events": [{"at_s": 60} | settings]})).run(12)
    assert np.linalg.norm(errors(loop)[1][11]) < most_mva


def test_a_step_that_only_its_own_meter_sees_is_no_gross_error():
    loop = Loop(
        study("case118", FEW | {"meters.share": 1, "events": [{"at_s": 30, "load_factor": 1.1, "buses": [108]}]})
    )
    assert errors(loop.run(8))[1][-1, 107] < 0.05 and loop.findings == []


def test_it_learns_how_fast_a_load_wanders():
    ramp = {"elements": [59], "profile": {"points": [[0, 1], [600, 1.2]], "base": 1}}
    loop = Loop(study("case118", FEW | {"loads.groups": [ramp], "time.duration_s": 600})).run(100)
    assert errors(loop)[1][50:, 58].mean() < 2 and loop.findings == []


def test_rough_loads_are_not_taken_for_gross_errors():
    assert Loop(study("case118", FEW | {"loads.noise": {"amplitude": 0.1, "interval_s": 12}})).run(60).findings == []


def test_noise_alone_takes_few_solves(monkeypatch):
    loop, calls, solve = Loop(study("case118", WRONG)).run(60), [], LeastSquares.solve
    monkeypatch.setattr(LeastSquares, "solve", lambda *arguments: calls.append(1) or solve(*arguments))
    loop.run(20)
    assert len(calls) < 8 * 20


def test_noisy_loads_add_up_with_no_bias():
    loop = Loop(study("case57", BASE | STILL | {"imperfections.power_noise": 0.05, "controller.method": "hold"})).run(
        300
    )
    assert np.mean([each.load_p_mw.sum() for each in loop.estimates[50:]]) == pytest.approx(1250.8, rel=0.002)
