"""Each option of HELICS's that changes what an input delivers, on a real broker. docs/interfaces.md has the table."""

import helics as h
import pytest
from support.partner import grid_with

from rtopf import InputError, RunError

P = {"key": "x", "index": 4, "quantity": "p", "unit": "MW"}
POWER, PAIR = P | {"quantity": "power", "unit": "MVA"}, P | {"index": [4, 6]}
PUBLISH = {float: "Double", int: "Integer", complex: "Complex", list: "Vector", str: "String"}


def run(towns, declared, keys=P, config=None, theirs=None):
    """A town is its unit, and then its value at each step, or None."""

    def script(federate):
        handles = {}
        for name, (unit, *values) in reversed(towns.items()):  # so that they connect in another order
            kind = next((PUBLISH[type(value)] for value in values if value is not None), "Double")
            declared_there = any(entry["key"] == name for entry in (theirs or {}).get("publications", ()))
            handles[name] = (
                kind,
                (
                    h.helicsFederateGetPublication(federate, name)
                    if declared_there
                    else h.helicsFederateRegisterGlobalTypePublication(federate, name, kind.lower(), unit)
                ),
            )
        federate.register_endpoint("so that it stays in step")
        federate.enter_executing_mode()
        for step in range(6):
            for name, (_, *values) in towns.items():
                if step < len(values) and values[step] is not None:
                    getattr(h, f"helicsPublicationPublish{handles[name][0]}")(handles[name][1], values[step])
            federate.request_time(6 * step + 6)

    inputs = {"inputs": [{"key": "x", "global": True, "targets": list(towns)} | declared]}
    return grid_with(script, {"values.subscribe": [keys]}, config=config or inputs, theirs=theirs)


def loads(results, bus=4):
    return (results.bus("load_p_mw")[bus] + 1j * results.bus("load_q_mvar")[bus]).tolist()


def by(method, **more):
    return {"multi_input_handling_method": method} | more


@pytest.mark.parametrize(
    ("towns", "declared", "keys", "expected"),
    [
        ({"a": ("MVA", 10 + 4j), "b": ("MVA", 20 + 8j)}, by("sum", type="complex"), POWER, 30 + 12j),
        ({"a": ("VA", 10e6 + 4e6j), "b": ("kW", [20e3, 8e3])}, by("sum"), POWER, 30 + 12j),
        ({"a": ("kW", 10e3), "b": ("kW", 20e3)}, by("sum", unit="MW"), P, 30),
        ({"a": ("kW", 10_000), "b": ("MW", 20.0)}, by("sum", unit="MW"), P, 30),
        ({"a": ("MW", [1.0, 2.0, 3.0])}, by("sum"), P, 6),
        ({"a": ("MW", [1.0, 2.0]), "b": ("kW", [3e3, 4e3])}, by("sum"), PAIR, 4),
        ({"a": ("MVA", 10 + 4j), "b": ("kVA", 20e3 + 8e3j)}, by("average"), POWER, 15 + 6j),
        ({"a": ("kW", 10e3), "b": ("MW", 20.0)}, by("max"), P, 20),
        ({"a": ("kW", -30e3), "b": ("MW", 20.0)}, by("min"), P, -30),
        ({"a": ("MVA", 1 + 9j), "b": ("kVA", 5e3 + 0j)}, by("max"), POWER, 1 + 9j),
        ({"a": ("MVA", 30 + 4j), "b": ("kVA", 20e3 + 8e3j)}, by("diff"), POWER, 10 - 4j),
        ({"a": ("kW", 10e3), "b": ("MW", 20.0)}, by("vectorize"), PAIR, 10),
        ({"a": ("MW", 10.0), "b": ("kvar", 4e3)}, by("vectorize"), POWER, 10 + 4j),
        ({"a": ("kW", 10e3), "b": ("MW", 20.0)}, {"input_priority_location": 1}, P, 20),
        ({"a": ("kW", 10e3), "b": ("MW", 20.0)}, {"input_priority_location": 0}, P, 10),
        ({"a": ("kJ/s", 12e3)}, {"unit": "MW"}, P, 12),
        ({"a": ("kJ/s", 12e3 + 4e3j)}, {}, POWER, 12 + 4j),
        ({"a": ("", 12e3)}, {"unit": "kW"}, P, 12),
        ({"a": ("MW", None)}, {"unit": "MW", "default": 7}, P, 7),
        ({"a": ("MW", None)}, {"unit": "kVA", "default": "7000+2000j"}, POWER, 7 + 2j),
        ({}, {"default": [7, 3]}, PAIR | {"required": False}, 7),
        ({"a": ("MW", 10.0), "b": ("MW", 20.0)}, by("sum", targets=["REGEX:[ab]"]), P, 30),
        ({"a": ("MW", 10.0), "b": ("MW", 20.0)}, by("sum", connections=2), P, 30),
        ({"a": ("MW", 10.0)}, {"key": "y", "alias": "x"}, P, 10),
        ({"a": ("MW", 10.0)}, {"flags": ["buffer_data", "reconnectable", "ignore_interrupts"]}, P, 10),
        ({"a": ("MW", 10.5)}, {"type": "int64"}, P, 10.5),
        ({"a": ("cubits", 10.0)}, {"unit": "MW"}, P | {"force_unit": True}, 10),
    ],
)
def test_what_an_input_delivers(towns, declared, keys, expected):
    assert loads(run(towns, declared, keys))[-1] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("towns", "declared", "keys", "expected"),
    [
        ({"a": ("MW", 1.0, None, 3.0), "b": ("MW", None, 20.0)}, by("sum"), P, [1, 21, 23]),
        ({"a": ("MW", 1.0), "b": ("MW", None, None, 20.0)}, by("vectorize"), PAIR, [0, 0, 1]),
        ({"a": ("kW", 1e3, None, 3e3), "b": ("MW", None, 20.0)}, {}, P, [1, 20, 3]),
        ({"a": ("MW", None, 5.0, None)}, {"default": "7"}, P, [7, 5, 5]),
        ({"a": ("MVA", 10 + 0j, 10.5 + 0j, 10j)}, {"tolerance": 1}, POWER, [10, 10, 10j]),
        ({"a": ("kW", 1e3, 1.2e3, 2e3), "b": ("MW", 5.0)}, by("sum", tolerance=0.5, unit="MW"), P, [6, 6, 7]),
        ({"a": ("MW", 1.0, 1.0, 3.0)}, {"only_update_on_change": True}, P, [1, 1, 3]),
        ({"a": ("MW", 1.0, 2.0, 3.0), "b": ("MW", 0.0)}, by("sum", time_restricted=9000), P, [1, 1, 3]),
    ],
)
def test_what_it_delivers_over_time(towns, declared, keys, expected):
    assert loads(run(towns, declared, keys))[:3] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("towns", "declared", "keys", "words"),
    [
        ({"a": ("MW", 1.0), "b": ("MW", 1.0)}, by("and"), P, "multi_input_handling_method 'and'"),
        ({"a": ("MW", 1.0), "b": ("MW", 1.0)}, by("diff", targets=["REGEX:[ab]"]), P, "order of its publishers"),
        ({"a": ("cubits", 1.0)}, {}, P, "published in 'cubits'"),
        ({"a": ("kWh", 1.0)}, {"ignore_unit_mismatch": True, "unit": "MW"}, P, "published in 'kWh'"),
        ({"a": ("pu", 1.0)}, {}, P, "published in 'pu'"),
        ({"a": ("MVA", 1 + 1j), "b": ("MVA", 1 + 1j)}, by("sum"), P, "complex numbers, and 1 plain"),
        ({"a": ("MW", 1.0)}, {"default": "none"}, P, "default is no usable value"),
        ({"a": ("MW", 1.0)}, {"connections": 2}, P, "connections"),
        ({"a": ("MW", 1.0), "b": ("MW", 1.0)}, {"single_connection_only": True}, P, "connection"),
        (
            {},
            {"required": True, "targets": ["a"]},
            P | {"required": False},
            "required (Publication target a|connections)",
        ),
    ],
)
def test_what_is_refused(towns, declared, keys, words):
    with pytest.raises((InputError, RunError), match=words):
        run(towns, declared, keys)


def test_several_publishers_with_no_rule_and_one_that_stays_silent_are_named():
    warnings = " ".join(run({"a": ("MW", 10.0), "b": ("MW", None)}, {}).summary["warnings"])
    assert "several publishers (a, b)" in warnings and "'b', for values.subscribe.0 ('x'), was never set" in warnings


def test_publishers_may_aim_at_the_input_and_have_aliases_and_options():
    aimed = {"key": "a", "global": True, "type": "double", "unit": "kW", "targets": ["x"], "tolerance": 500}
    theirs = {"publications": [aimed | {"only_transmit_on_change": True}], "aliases": [["b", "other"]]}
    results = run({"a": ("", 1e3, 1.2e3, 2e3), "b": ("MW", 5.0)}, by("sum", targets=["other"]), theirs=theirs)
    assert loads(results)[:3] == pytest.approx([6, 6, 7])


def test_a_subscription_takes_the_same_options():
    config = {"interfaces": {"subscriptions": [{"key": "x", "unit": "kW", "default": "7000"}]}}
    assert loads(run({"x": ("MW", None, 5.0)}, {}, config=config))[:2] == pytest.approx([7, 5])


@pytest.mark.parametrize(("targets", "expected"), [([], 5), (["a", "late"], 6), (["a"], None)])
def test_a_publisher_that_joins_late(targets, expected):
    def script(federate):
        first = federate.register_global_publication("a", "double", "MW")
        federate.register_endpoint("so that it stays in step")
        federate.enter_executing_mode()
        first.publish(1.0)
        federate.request_time(12)
        late = federate.register_global_publication("late", "double", "kW")
        if "late" not in targets:
            h.helicsPublicationAddTarget(late, "x")
        for time_s in (18, 24, 30, 36):
            federate.query("root", "global_flush")
            late.publish(5e3)
            federate.request_time(time_s)

    def results():
        config = {"inputs": [{"key": "x", "global": True, "targets": targets} | by("sum")]}
        return grid_with(script, {"values.subscribe": [P | {"required": False}]}, config=config)

    if expected is None:
        with pytest.raises(RunError, match="'late' joined late"):
            results()
    else:
        assert loads(results())[-1] == pytest.approx(expected)
