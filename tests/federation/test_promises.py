"""What each release promised still holds. Its record is in tests/stored, and is never edited."""

import json

import numpy as np
import pytest
from support import surface
from support.partner import grid_with
from support.processes import ROOT

import federates
from federates.messaging.messages import Codec

RECORDS = sorted((ROOT / "tests" / "stored").glob("release_*.json"))


@pytest.fixture(scope="module")
def today():
    return surface.record()


@pytest.fixture(params=RECORDS, ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


@pytest.mark.parametrize("part", ["names", "examples"])
def test_nothing_is_gone(released, today, part):
    assert set(released[part]) <= set(today[part])


def test_a_released_call_still_binds_in_the_same_way(released, today):
    for name, before in released["calls"].items():
        now = today["calls"][name]
        positional = [parameter for parameter in before if parameter[1] != "KEYWORD_ONLY"]
        assert now[: len(positional)] == positional, name
        assert [parameter for parameter in before if parameter not in now] == [], name
        assert [parameter for parameter in now if parameter not in before and parameter[2] == "required"] == [], name


def test_flags_keep_their_spellings_defaults_and_choices(released, today):
    for flag, facts in released["flags"].items():
        assert facts.items() <= today["flags"][flag].items(), flag
    commands = {flag.split()[0] for flag in released["flags"]}
    added = today["flags"].keys() - released["flags"].keys()
    assert [flag for flag in added if flag.split()[0] in commands and today["flags"][flag]["required"]] == []


@pytest.mark.parametrize("part", ["scenario_keys", "bundled", "message_bytes"])
def test_nothing_has_changed(released, today, part):
    if part == "bundled":  # the feeder no longer forces five iterations, since `newton` takes as many as it needs
        released[part]["feeder"].pop("controller.iterations", None)
        if "realistic" in released[part]:  # it had told the controller the true loads, in two ways
            released[part]["realistic"] |= {"imperfections.load_model_error": 0.2, "inverters.follow_load": False}
    if part == "scenario_keys":  # a trace's unit is its header's, and only then seconds: `delay_ms` was misread
        released[part] |= {key: None for key in released[part] if key.endswith("trace.unit")}
    assert {key: today[part].get(key, "gone") for key in released[part]} == released[part]


def test_released_messages_are_understood(released):
    for label, text in released["message_bytes"].items():
        name, encoding = label.split(", ")
        codec, expected = Codec(surface.LAYOUT, encoding), surface.messages()[name]
        message = codec.decode(bytes.fromhex(text))
        assert (message.kind, message.time_s, message.delayed) == (expected.kind, expected.time_s, expected.delayed)
        np.testing.assert_equal(message.body and vars(message.body), expected.body and vars(expected.body))


def test_a_scenario_with_released_keys_sends_only_released_fields(released):
    seen = []

    def script(federate):
        endpoint = federate.register_global_endpoint("controller/messages")
        federate.enter_executing_mode()
        federate.request_time(1)
        seen.append(json.loads(endpoint.get_message().raw_data))

    grid_with(script, {"federation.encoding": "json", "imperfections": {"power_noise": 0.01, "device_error": 0.01}})
    assert list(seen[0]) == list(json.loads(bytes.fromhex(released["message_bytes"]["measurement, json"])))


def test_a_seed_gives_the_loads_and_the_losses_that_it_gave():
    results = federates.run("quickstart", {"time.duration_s": 60, "links": {"delay_s": 5, "jitter_s": 4, "loss": 0.3}})
    assert results.steps.load_mw.iloc[-1] == pytest.approx(257.9694835, abs=1e-6)
    assert results.steps.command_age_s.fillna(-1).tolist() == [-1, -1, -1, 6, 12, 12, 18, 6, 6, 0]
