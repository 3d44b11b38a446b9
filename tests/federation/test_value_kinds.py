"""Every type, unit and declaration that another program's values may have, and who goes first."""

import helics as h
import numpy as np
import pytest
from support.partner import grid_with

from federates.runtime import capi
from rtopf import InputError, RunError

TWO = {"key": "x", "index": [4, 6], "quantity": "power", "unit": "MVA"}
ONE = {"key": "x", "index": 4, "quantity": "p", "unit": "MW"}
LOADS = [-24 + 10j, 30 - 16j]
SOURCE = {"key": "source", "index": 4, "quantity": "vm"}
RAMP = {"loads.profile": {"points": [[0, 80], [60, 100]]}}


def sending(kind, publish, value, unit="", key="x"):
    def script(federate):
        publication = h.helicsFederateRegisterGlobalTypePublication(federate, key, kind, unit)
        federate.register_endpoint("so that it stays in step")
        federate.enter_executing_mode()
        publish(publication, value)
        federate.request_time(36)

    return script


def added(results, buses):
    return [complex(*(results.bus(name).iloc[-1][bus] for name in ("load_p_mw", "load_q_mvar"))) for bus in buses]


@pytest.mark.parametrize(
    ("kind", "publish", "value", "keys", "expected"),
    [
        ("complex_vector", capi.publish_complex_vector, LOADS, TWO, LOADS),
        ("any", h.helicsPublicationPublishComplex, LOADS[0], TWO | {"index": 4}, [LOADS[0], 0]),
        ("json", h.helicsPublicationPublishComplex, LOADS[0], TWO | {"index": 4}, [LOADS[0], 0]),
        ("json", h.helicsPublicationPublishVector, [-24, 10, 30, -16], TWO, LOADS),
        ("complex_vector", h.helicsPublicationPublishVector, [-24, 10, 30, -16], TWO, LOADS),
        ("string", h.helicsPublicationPublishString, "c2[-24+10j; 30-16j]", TWO, LOADS),
        ("string", h.helicsPublicationPublishString, "[3, 4]", TWO | {"quantity": "p"}, [3, 4]),
        ("int", h.helicsPublicationPublishInteger, 12, ONE, [12, 0]),
        (
            "named_point",
            lambda publication, x: h.helicsPublicationPublishNamedPoint(publication, "p", x),
            12,
            ONE,
            [12, 0],
        ),
        ("string", h.helicsPublicationPublishString, "12 kW", ONE, [0, 0]),
    ],
)
def test_each_type_is_read_as_its_numbers_or_not_at_all(kind, publish, value, keys, expected):
    results = grid_with(sending(kind, publish, value), {"values.subscribe": [keys]})
    assert added(results, (4, 6)) == pytest.approx(expected)
    assert results.summary["messages_rejected"] == (not any(expected))


@pytest.mark.parametrize(
    ("kind", "publish", "value", "keys"),
    [
        ("complex_vector", capi.publish_complex_vector, [*LOADS, 0j, 0j], TWO),
        ("complex_vector", capi.publish_complex_vector, [3 + 0j, 4 + 0j, 0j, 0j], TWO),
        ("any", capi.publish_complex_vector, LOADS, TWO),  # HELICS itself sends half of it
        ("complex_vector", capi.publish_complex_vector, LOADS, TWO | {"quantity": "p"}),
        ("complex", h.helicsPublicationPublishComplex, 3 + 4j, TWO | {"quantity": "p"}),
        ("vector", h.helicsPublicationPublishVector, [3, 4], TWO),
    ],
)
def test_a_value_of_the_wrong_shape_is_never_read_as_other_numbers(kind, publish, value, keys):
    with pytest.raises(RunError, match=r"numbers, and .* are needed"):
        grid_with(sending(kind, publish, value), {"values.subscribe": [keys]})


def test_a_partner_has_the_starting_voltages_at_time_0_and_as_many_as_there_are():
    seen = []

    def script(federate):
        voltages = federate.register_subscription("v")
        federate.enter_executing_mode()
        seen.extend(h.helicsInputGetComplexVector(voltages))

    results = grid_with(script, {"values.publish": [{"key": "v", "index": [4, 6, 8], "quantity": "voltage"}]})
    assert np.abs(seen) == pytest.approx(results.bus("vm_pu").iloc[0][[4, 6, 8]].to_numpy())


@pytest.mark.parametrize(
    ("theirs", "force", "expected", "warned"),
    [("mw", False, 12, True), ("megawatt", False, 12, False), ("kW", False, 0.012, True), ("kW", True, 12, True)],
)
def test_units_that_differ_are_both_named(theirs, force, expected, warned):
    script = sending("double", h.helicsPublicationPublishDouble, 12, theirs)
    results = grid_with(script, {"values.subscribe": [ONE | {"force_unit": force}]})
    assert added(results, [4]) == pytest.approx([expected])
    assert any(f"in '{theirs}', and the scenario says 'MW'" in text for text in results.summary["warnings"]) == warned


@pytest.mark.parametrize("declared", [{"key": "grid/v4", "global": True}, {"key": "v4"}])
def test_the_configs_own_interfaces_are_used_and_idle_ones_are_named(declared):
    seen = []

    def script(federate):
        voltage = federate.register_subscription("grid/v4")
        sending("double", h.helicsPublicationPublishDouble, 12, "MW", "town/p")(federate)
        seen.append(voltage.double)

    config = {"publications": [declared | {"type": "double", "unit": "kV"}, {"key": "idle", "type": "double"}]}
    config |= {"inputs": [{"key": "x", "unit": "kW", "targets": ["town/p"]}], "helics": {}}
    values = {"publish": [SOURCE | {"key": "grid/v4"}], "subscribe": [ONE]}
    results = grid_with(script, {"values": values}, config=config)
    assert added(results, [4]) == pytest.approx([12])
    assert seen == pytest.approx([345 * results.bus("vm_pu")[4].iloc[-1]])
    assert [text.split("'")[1] for text in results.summary["warnings"] if "declares" in text] == ["grid/idle"]


def test_a_missing_publisher_lists_the_nearest_names():
    def script(federate):
        for name in ("weather/sun", "town/load_p", "a", "b", "c", "d", "e"):
            federate.register_global_publication(name, "double")
        federate.enter_executing_mode()

    with pytest.raises(InputError, match="nearest that are published: town/load_p, "):
        grid_with(script, {"values.subscribe": [ONE | {"key": "Town/load"}]})


def test_a_publisher_that_leaves_is_named_and_one_that_stays_is_not():
    def script(federate):
        load = federate.register_global_publication("x", "double", "MW")
        federate.register_endpoint("so that it stays in step")
        federate.enter_executing_mode()
        for time_s in (6, 12):
            federate.request_time(time_s)
            load.publish(time_s)

    settings = {"values.subscribe": [ONE]}
    left = [text for text in grid_with(script, settings).summary["warnings"] if "had left" in text]
    assert len(left) == 1 and "('x')" in left[0] and "of 12 s" in left[0]
    stayed = grid_with(sending("double", h.helicsPublicationPublishDouble, 1), settings)
    assert not any("had left" in text for text in stayed.summary["warnings"])


@pytest.mark.parametrize(("order", "age_s"), [("first", 0), ("second", 6)])
def test_the_study_chooses_which_side_gets_the_present_values(order, age_s):
    seen = {}

    def script(federate):
        source, demand = federate.register_subscription("source"), federate.register_global_publication("x", "double")
        federate.enter_executing_mode()
        for time_s in (6, 12, 18):
            federate.request_time(time_s)
            seen[time_s - age_s] = source.double
            demand.publish(1.0)

    values = {"publish": [SOURCE], "subscribe": [ONE], "grid_goes": order}
    results = grid_with(script, RAMP | {"values": values}, theirs={"wait_for_current_time_update": True})
    assert results.bus("vm_pu")[4][list(seen)].tolist() == pytest.approx(list(seen.values()), abs=1e-9)
    assert any("waits for current values" in text for text in results.summary["warnings"]) == bool(age_s)


@pytest.mark.parametrize(
    "config",
    [
        {"helics": {"period": 60}},
        {"timeDelta": "10s", "offset": 1},
        {"flags": ["wait_for_current_time_update"]},
        {"output_delay": 3},
    ],
)
def test_a_configs_timing_is_undone_however_it_is_spelt(config):
    results = grid_with(sending("double", h.helicsPublicationPublishDouble, 1), {}, config=config)
    assert results.summary["steps"] == 6 and "the scenario sets the timing" in results.summary["warnings"][0]


def reactor(mvar):
    """A partner whose load follows the voltage, at initialisation and at each step."""

    def script(federate):
        source, demand = federate.register_subscription("source"), federate.register_global_publication("x", "double")
        h.helicsInputSetDefaultDouble(source, 1)
        federate.enter_initializing_mode()
        for time_s in range(-6, 36, 6):
            state, request = h.HELICS_ITERATION_RESULT_ITERATING, h.HELICS_ITERATION_REQUEST_ITERATE_IF_NEEDED
            while state == h.HELICS_ITERATION_RESULT_ITERATING:
                demand.publish(mvar(source.double, max(time_s, 0)))
                if time_s < 0:
                    state = h.helicsFederateEnterExecutingModeIterative(federate, request)
                else:
                    state = h.helicsFederateRequestTimeIterative(federate, time_s + 6, request)[1]

    return script


@pytest.mark.parametrize("max_rounds", [20, 1])
def test_iteration_ends_where_the_load_and_the_voltage_agree_or_says_that_it_did_not(max_rounds):
    def mvar(vm_pu, time_s):
        return (20 + 5 * time_s) * vm_pu**2

    iterate = {"tolerance": 1e-4, "max_rounds": max_rounds}
    values = {"publish": [SOURCE], "subscribe": [ONE | {"quantity": "q"}], "iterate": iterate}
    results = grid_with(reactor(mvar), {"values": values}, theirs={"uninterruptible": False, "period": 6})
    vm_pu, settled = results.bus("vm_pu")[4], max_rounds > 1
    error = (results.bus("load_q_mvar")[4] - mvar(vm_pu, vm_pu.index.to_numpy())).abs().max()
    assert (error < 1e-3, results.summary["steps_not_settled"] == 0) == (settled, settled)
    assert any("did not settle" in text for text in results.summary["warnings"]) != settled
