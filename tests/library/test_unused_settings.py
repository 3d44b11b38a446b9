import pytest
from support.loop import bundled, study

IDLE = {
    "controller.margin": 0.01,
    "controller.iterations": 3,
    "pv.curtailment_cost": 5,
    "pv.control": "all",
    "events.0": {"events": [{"at_s": 7, "until_s": 11, "load_factor": 2}]},
    "events.1": {"events": [{"at_s": 6, "until_s": 7, "load_factor": 2}, {"at_s": 21600, "trip": 2}]},
    "links.uplink.outages.0": {"links.uplink.outages": [[30000, 30001]]},
    "controller.memory": {"controller.method": "newton", "controller.memory": 3},
    "links.reset": {"slow_opf.enabled": False, "links.reset.delay_s": 3},
    "links.loss": {f"links.{name}loss": 0.1 for name in ("", "uplink.", "downlink.", "reset.")},
    "loads.profile.column": {"loads.profile": {"points": [[0, 1]], "column": "mw"}},
}


@pytest.mark.parametrize("key", IDLE)
def test_a_setting_with_no_effect_is_named(key):
    (warning,) = study("case9", IDLE[key] if isinstance(IDLE[key], dict) else {key: IDLE[key]}).warnings
    assert warning.startswith(f"{key} has no effect")


@pytest.mark.parametrize("name", ["quickstart", "feeder", "paper", "realistic"])
def test_the_bundled_scenarios_have_none(name):
    assert bundled(name).warnings == []
