"""A link for each device, and for groups of meters and devices, on a real broker."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest

import federates
from federates.messaging.deliveries import SLOTS
from federates.messaging.messages import Codec, Message, Rejected
from rtopf import InputError, Layout, Measurement, Setpoints
from rtopf.scenario.load import load_scenario

SHORT = {"time.duration_s": 120, "slow_opf.enabled": False, "slow_opf.period_s": 1800}


class Clock:
    """Asks each inverter for as many kvar as the time in seconds, so that its output shows which command it holds."""

    def start(self, layout):
        self.inverters, self.ticks = np.char.startswith(layout.device_ids, "inverter"), []

    def step(self, tick):
        self.ticks.append(tick)
        first = self.ticks[0].estimate
        q_mvar = np.where(self.inverters, tick.measurement.time_s / 1000, first.q_mvar)
        return Setpoints(p_mw=first.p_mw, q_mvar=q_mvar, vm_pu=np.full(len(q_mvar), 1.04))


def test_each_device_holds_its_newest_command_and_says_which():
    clock, links = Clock(), {"per_device": True, "downlink": {"delay_s": 8, "jitter_s": 7, "loss": 0.3}}
    results = federates.run("quickstart", SHORT | {"links": links}, controller=clock)
    read = [tick.measurement for tick in clock.ticks[8:]]
    held_s = np.array([m.device_command_time_s for m in read])
    assert 1000 * np.array([m.q_mvar for m in read])[:, clock.inverters] == pytest.approx(held_s[:, clock.inverters])
    assert (np.diff(held_s, axis=0) >= 0).all() and np.ptp(held_s, axis=1).min() > 0
    assert results.summary["device_commands_lost"] / (20 * 16) == pytest.approx(0.3, abs=0.08)
    assert 2 < results.segments.groupby("time_s").size().max() <= SLOTS + 1
    assert results.segments.held_s.sum() == pytest.approx(120)


def test_a_group_has_its_own_delays_and_the_measurement_has_mixed_ages():
    groups = [
        {"buses": [13, 14], "delay_s": 13, "downlink": {"delay_s": 8}},
        {"devices": ["inverter 13"], "delay_s": 0},
    ]
    clock = Clock()
    results = federates.run("quickstart", SHORT | {"links": {"delay_s": 1, "groups": groups}}, controller=clock)
    first, last = clock.ticks[0], clock.ticks[-1].measurement
    assert np.isnan(first.measurement.vm_pu[12:]).all() and np.isfinite(first.estimate.vm_pu).all()
    assert (last.time_s - last.bus_time_s).tolist() == [0] * 12 + [12, 12]
    assert (last.device_time_s - last.device_command_time_s)[-3:].tolist() == [6, 6, 12]
    assert results.segments.query("time_s == 60").start_s.tolist() == [60, 61, 62, 63]
    assert load_scenario(results.path / "scenario.yaml").links.of("downlink", 0).delay_s == 8


def test_the_others_are_acted_on_while_the_main_link_is_out():
    links = {"uplink": {"outages": [[30, 90]]}, "groups": [{"buses": [1, 2], "outages": []}]}
    clock = Clock()
    federates.run("quickstart", SHORT | {"links": links}, controller=clock)
    assert {0, 24, 36, 60, 84, 90} <= {tick.measurement.time_s for tick in clock.ticks}


def test_a_half_blind_grid_with_a_battery_is_tracked_and_its_report_draws_both():
    net = pn.case30()
    pp.create_storage(net, 7, 0, 1, soc_percent=80, sn_mva=5)
    settings = {"time.duration_s": 240, "storage.control": "all", "slow_opf.period_s": 120, "links.loss": 0.1}
    settings |= {"loads.profile": {"points": [[0, 0.7], [240, 0.98]], "base": 1}}
    settings |= {"meters.faults": [{"at_s": 60, "bus": 0, "reading": "vm_pu", "offset": 0.1}]}
    results = federates.run("realistic", settings, net=net)
    summary, page = results.summary, (results.path / "report.html").read_text()
    assert summary["resets_sent"] == summary["meters_rejected"] == 1
    held = federates.run("realistic", settings | {"controller": {"method": "hold"}, "slow_opf.enabled": False}, net=net)
    assert summary["gap_mean_pct"] < min(0.5, held.summary["gap_mean_pct"] / 3)
    assert 0 < summary["estimate_vm_error_pu"] < 0.002 and len(results.estimates) > 30
    made_mwh = results.device("p_mw")["storage 0"].sum() * 6 / 3600
    assert results.device("soc_percent").iloc[-1, 0] == pytest.approx(80 - 100 * made_mwh / 0.95, abs=0.2)
    assert all(words in page for words in ("Estimated voltages", "Batteries", "vm_pu at bus 0 (wild at"))


@pytest.mark.parametrize("encoding", ["binary", "json"])
def test_gaps_travel_only_in_a_part(encoding):
    codec, one = Codec(Layout("00" * 8, (1, 2), ("gen 1",), (1,), ()), encoding), np.ones(1)
    by_bus = dict.fromkeys(("vm_pu", "va_degree", "load_p_mw", "load_q_mvar"), np.array([1, np.nan]))
    by_device = dict.fromkeys(
        ("p_mw", "q_mvar", "p_min_mw", "p_max_mw", "q_min_mvar", "q_max_mvar", "soc_percent"), one
    )
    message = Message("measurement", 0.0, Measurement(time_s=0.0, **by_bus, **by_device), part=1)
    again = codec.decode(data := codec.encode(message))
    assert again.part == 1 and np.isnan(again.body.vm_pu[1]) and again.body.soc_percent == 1 and b"NaN" not in data
    with pytest.raises(Rejected, match="NaN"):
        codec.decode(codec.encode(replace(message, part=0)))


@pytest.mark.parametrize(
    ("groups", "words"),
    [
        ([{"buses": [99]}], "links.groups.0.buses: the network has no 99"),
        ([{"devices": [2]}, {"devices": ["gen 2"]}], "links.groups.1.devices: gen 2 is in two groups"),
        ([{"delay_s": 3}], "give its buses or its devices"),
    ],
)
def test_bad_groups_are_refused_before_a_sweep_starts(groups, words):
    with pytest.raises(InputError, match=words):
        federates.sweep("quickstart", {"links.groups": [[], groups]}, out="out")
