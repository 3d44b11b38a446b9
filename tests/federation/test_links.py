from itertools import groupby
from pathlib import Path

import numpy as np
import pytest

from federates.messaging.routes import routes
from rtopf import Layout
from rtopf.scenario.load import load_scenario


def delays(links, steps=range(20_000), ends=("grid", "controller"), seed=0):
    """NaN where lost."""
    table = routes(load_scenario({"network": "case9", "seed": seed, "links": links}), Layout("", (1,), (), (), ()))
    link = next(route.link for route in table if (route.sender, route.receiver) == ends)
    return np.array([link.delay(6.0 * k, 6.0 * k) for k in steps], dtype=float)


def test_jitter_is_uniform_and_loss_has_its_rate():
    found = delays({"delay_s": 6, "jitter_s": 2, "loss": 0.2})
    assert np.isnan(found).mean() == pytest.approx(0.2, abs=0.01)
    assert np.nanquantile(found, [0, 0.25, 0.5, 1]) == pytest.approx([4, 5, 6, 8], abs=0.05)


def test_a_fate_depends_on_the_seed_the_link_and_the_step_alone():
    links, steps = {"delay_s": 6, "jitter_s": 2, "burst": {"enter": 0.1, "leave": 0.3}}, range(3000)
    usual = delays(links, steps)
    np.testing.assert_equal(delays(links, reversed(steps))[::-1], usual)
    for other in (delays(links, steps, seed=1), delays(links, steps, ends=("controller", "grid"))):
        assert (other == usual).mean() < 0.01


def test_an_outage_loses_what_is_sent_within_it():
    assert np.flatnonzero(np.isnan(delays({"outages": [[12, 30]]}, range(10)))).tolist() == [2, 3, 4]


def test_bursts_have_the_gilbert_elliott_share_and_length():
    lost = np.isnan(delays({"burst": {"enter": 0.05, "leave": 0.2}}))
    assert lost.mean() == pytest.approx(0.05 / 0.25, abs=0.02)
    assert np.mean([len(list(run)) for is_lost, run in groupby(lost) if is_lost]) == pytest.approx(1 / 0.2, rel=0.1)


def test_a_trace_is_replayed_and_repeated():
    Path("ping.csv").write_text("time_s,latency\n0,100\n12,\n24,2500\n")
    found = delays({"delay_s": 1, "trace": {"file": "ping.csv", "unit": "ms"}}, range(7))
    np.testing.assert_equal(found, [1.1, 1.1, np.nan, np.nan, 3.5, 3.5, 1.1])
