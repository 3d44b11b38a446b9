"""The grid beside a scripted partner."""

import json

import helics as h
import numpy as np
import pytest
from support import nets
from support.partner import grid_with

from rtopf import InputError

LOAD = {"key": "x", "element": "load", "index": 5, "quantity": "power"}


def publishing(kind, unit, values):
    def script(federate):
        publication = federate.register_global_publication("x", kind, unit)
        federate.enter_executing_mode()
        for time_s, value in values.items():
            if time_s:
                federate.request_time(time_s)
            publication.publish(value)

    return script


@pytest.mark.parametrize(
    ("kind", "unit", "value", "keys"),
    [
        ("complex", "VA", 8e7 + 2e7j, {}),
        ("complex", "kVA", 8e4 + 2e4j, {"unit": "MW"}),
        ("vector", "", [-8e4, -2e4], {"unit": "kW", "scale": -1}),
    ],
)
def test_a_load_is_scaled_by_its_unit_and_not_used_until_it_is_set(kind, unit, value, keys):
    results = grid_with(publishing(kind, unit, {12: value}), {"values.subscribe": [LOAD | keys]})
    assert results.bus("load_p_mw")[5].tolist() == pytest.approx([90, 90, 80, 80, 80, 80])
    assert results.bus("load_q_mvar")[5].iloc[-1] == pytest.approx(20)


def test_a_faster_partners_latest_good_value_counts():
    values = {float(t): 80e3 + 100.0 * t for t in range(18)} | {18: np.nan}
    results = grid_with(publishing("double", "kW", values), {"values.subscribe": [LOAD | {"quantity": "p"}]})
    assert results.bus("load_p_mw")[5].tolist() == pytest.approx([80, 80.6, 81.2, 81.2, 81.2, 81.2])
    assert results.summary["messages_rejected"] == 1


def test_pv_availability_comes_in():
    available = {"key": "x", "element": "sgen", "index": 0, "quantity": "available"}
    results = grid_with(
        publishing("double", "kW", {6: 500.0}), {"values.subscribe": [available]}, nets.having("controllable sgen")
    )
    assert results.device("p_mw")["sgen 0"].loc[:12].tolist() == pytest.approx([2, 0.5, 0.5], abs=1e-4)


def test_a_limit_comes_in():
    limit = {"key": "x", "index": 8, "quantity": "vm_max"}
    results = grid_with(publishing("double", "kV", {6: 345.0}), {"values.subscribe": [limit]})
    assert results.steps.vm_violation_pu[1] == pytest.approx(results.bus("vm_pu")[8][6] - 1)


@pytest.mark.parametrize(
    ("unit", "keys", "message"),
    [
        ("VA", {"key": "misspelt"}, "'misspelt'.*no federate publishes it"),
        ("mw", {}, "'mw' is no unit"),
        ("", {}, "gives a unit"),
    ],
)
def test_an_input_that_cannot_be_used_is_named(unit, keys, message):
    with pytest.raises(InputError, match=message):
        grid_with(publishing("complex", unit, {}), {"values.subscribe": [LOAD | keys]})


def test_outputs_equal_the_results_in_their_units():
    outputs = {
        "v": {"quantity": "voltage", "index": 5, "unit": "kV", "base_kv": 200},
        "vm": {"quantity": "vm", "index": [9, 1]},
        "p": {"quantity": "p", "element": "gen", "index": 2, "unit": "kW"},
        "loading": {"quantity": "loading", "element": "branch", "index": 3},
        "cost": {"quantity": "objective"},
    }
    seen = {}

    def script(federate):
        inputs = {key: federate.register_subscription(f"a/{key}") for key in outputs}
        federate.enter_executing_mode()
        federate.request_time(7)
        seen.update({key: h.helicsInputGetVector(each) for key, each in inputs.items()})

    results = grid_with(
        script, {"federation.prefix": "a/", "values.publish": [{"key": k} | v for k, v in outputs.items()]}
    )
    vm_pu, va_degree = results.bus("vm_pu").loc[6], results.bus("va_degree").loc[6]
    assert complex(*seen["v"]) == pytest.approx(200 * vm_pu[5] * np.exp(1j * np.radians(va_degree[5])))
    assert seen["vm"] == pytest.approx([vm_pu[9], vm_pu[1]])
    assert seen["p"] == pytest.approx([1000 * results.device("p_mw")["gen 2"][6]])
    assert seen["loading"] == pytest.approx([results.branch("loading_percent")["branch 3"][6]])
    assert seen["cost"] == pytest.approx([results.steps.objective[1]])


def test_bad_messages_are_dropped_and_a_partner_may_leave_early(caplog):
    def script(federate):
        endpoint = federate.register_global_endpoint("controller/messages")
        federate.enter_executing_mode()
        federate.request_time(1)
        good = json.loads(endpoint.get_message().raw_data) | {"kind": "command", "vm_pu": [1.05] * 6, "delayed": False}
        for change in ({"network": "other"}, {"p_mw": [np.nan] * 6}, {"time_s": 1e6}, {"kind": "reset_request"}, {}):
            endpoint.send_data(json.dumps(good | change).encode(), "grid/messages")
        endpoint.send_data(b"\x80\x00\xff", "grid/messages")

    results = grid_with(script, {"federation.encoding": "json", "links.downlink.delay_s": 7})
    assert (results.summary["status"], results.summary["messages_rejected"]) == ("completed", 5)
    assert "wrong network" in caplog.text and results.events.value.str.contains("wrong network").any()
    np.testing.assert_equal(results.steps.command_age_s.to_numpy(), [np.nan, 6, 12, 18, 24, 30])
