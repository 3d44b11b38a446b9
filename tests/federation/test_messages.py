import contextlib
import json
import pickle
import random
import struct
from dataclasses import asdict

import numpy as np
import pytest
from support.loop import Loop, study

from federates.messaging.messages import Codec, Message, Rejected
from federates.runtime import fragments


@pytest.fixture(scope="module")
def plant():
    return Loop(study("case9")).run(1).plant


def codec(plant, encoding="json"):
    return Codec(plant.units.network.layout, encoding)


def messages(plant):
    return [
        Message("measurement", 6.0, plant.begin(1)),
        Message("command", 6.0, plant.units.setpoints(plant.point), delayed=True),
        Message("reset", 6.0, plant.units.reset(plant.point, 6.0, 2.5)),
        Message("reset_request", 6.0),
    ]


@pytest.mark.parametrize("encoding", ["binary", "json"])
def test_every_kind_comes_back_exactly(plant, encoding):
    for message in messages(plant):
        np.testing.assert_equal(asdict(codec(plant).decode(codec(plant, encoding).encode(message))), asdict(message))


def test_the_documented_layout_of_version_1(plant):
    values = np.arange(1, 19) / 10
    data = b"RTPF\x01\x01\x00\x00" + bytes.fromhex("4cfec4398e622749") + struct.pack("<ddQ18d", 12, np.nan, 7, *values)
    message = codec(plant).decode(data)
    assert (message.kind, message.time_s, message.body.q_mvar.tolist()) == ("command", 12, values[6:12].tolist())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"version": 2}, "version"),
        ({"kind": ["command"]}, "unknown kind"),
        ({"network": "0" * 16}, "wrong network"),
        ({"time_s": "now"}, "time_s"),
        ({"p_mw": [1, 2]}, "p_mw is not a list of 6"),
        ({"p_mw": ["1"] * 6}, "p_mw is not a list of 6"),
        ({"p_mw": None}, "p_mw is missing"),
        ({"q_mvar": [np.nan] * 6}, "q_mvar holds NaN"),
        ({"vm_pu": [0] * 6}, "vm_pu is not between"),
        ({"padding": "x" * 1_000_000}, "oversized"),
    ],
)
def test_a_bad_message_is_rejected_with_its_cause(plant, change, cause):
    good = json.loads(codec(plant).encode(messages(plant)[1]))
    with pytest.raises(Rejected, match=cause):
        codec(plant).decode(json.dumps(good | change).encode())


@pytest.mark.parametrize(
    "data", [b"", b"RTPF", b"[" * 50_000, b"\xff\xfe", pickle.dumps({"kind": "command"})], ids=range(5)
)
def test_other_bytes_are_malformed(plant, data):
    with pytest.raises(Rejected, match="malformed"):
        codec(plant).decode(data)


@pytest.mark.parametrize("encoding", ["binary", "json"])
def test_damage_gives_a_rejection_or_finite_numbers(plant, encoding):
    rng, reader = random.Random(0), codec(plant)
    for whole in [codec(plant, encoding).encode(message) for message in messages(plant)[:3]] * 500:
        data = bytearray(whole[: rng.choice([None, rng.randrange(1, len(whole))])])
        data[rng.randrange(len(data))] = rng.randrange(256)
        with contextlib.suppress(Rejected):
            assert np.isfinite(reader.decode(bytes(data)).body.p_mw).all()


def test_pieces_join_in_any_order_and_a_missing_one_loses_only_its_message():
    rng, assembler = random.Random(0), fragments.Assembler()
    first, second = rng.randbytes(20_000), rng.randbytes(9000)
    pieces = [*list(fragments.split(first, 1))[1:], *fragments.split(second, 2)]
    rng.shuffle(pieces)
    assert max(map(len, pieces)) < 4096
    assert list(filter(None, (assembler.add("grid", piece) for piece in pieces))) == [second]
