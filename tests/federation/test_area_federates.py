"""A federate for each area, on real brokers."""

import json
from pathlib import Path

import numpy as np
import pytest
from support.loop import study
from support.processes import free_port, steps_written, wait_until, write_scenario

import federates
import rtopf
from federates.messaging.messages import Codec, Message, Rejected
from federates.messaging.routes import routes
from rtopf.plant.assembly import make_plant
from rtopf.signals import BoundaryModel

KEYS = {"network": "case30", "controller": {"method": "newton", "areas": "zone"}, "grid": {"balancing": "shared"}}
SHORT = KEYS | {"time": {"duration_s": 300}, "slow_opf": {"period_s": 120}}
RISING = {"loads": {"profile": {"points": [[0, 0.85], [300, 1]], "base": 1}}}


def test_the_results_show_ties_ages_and_agreement():
    results = federates.run(SHORT, {"links.peer.delay_s": 7, "links.delay_s": 0})
    rows = results.areas[results.areas.time_s > 200]
    assert results.summary["controller"] == "newton, in 3 areas" and results.summary["messages_rejected"] == 0
    assert set(rows.federate) == {"area_1", "area_2", "area_3"} and (rows.following == 1).all()
    assert set(rows[rows.federate == "area_1"].age_2_s) == {12}  # it arrives after 7 s, and is used at the next tick
    assert rows.disagreement_mva.max() < 0.5 and results.steps.gap_pct.iloc[-10:].max() < 0.01
    # What the ties bring into an area is its load and losses, less its generation.
    layout = json.loads((results.path / "layout.json").read_text())
    area, flows = layout["areas"][0], results.branch("tie_p_mw").iloc[-1]
    imported = sum(flows[tie] * ((to == "1") - (start == "1")) for tie, (start, to) in layout["ties"].items())
    short = (
        results.bus("load_p_mw").iloc[-1][area["bus_ids"]].sum()
        - results.device("p_mw").iloc[-1][area["device_ids"]].sum()
    )
    assert 0 < imported - short < 2


@pytest.mark.slow
def test_noisy_meters_and_links_by_group_work_with_areas():
    links = {"per_device": True, "jitter_s": 0.5, "delay_s": 1, "groups": [{"buses": [2, 22], "delay_s": 2}]}
    results = federates.run(
        SHORT | RISING | {"links": links, "imperfections": {"vm_noise_pu": 0.001}, "meters": {"share": 0.6}}
    )
    assert results.summary["messages_rejected"] == results.summary["unsolved_steps"] == 0
    assert len(results.estimates) > 40 and results.estimates.time_s.is_unique
    assert results.summary["estimate_vm_error_pu"] < 0.001
    held = federates.run(SHORT | RISING | {"controller": {"method": "hold"}, "slow_opf": {"enabled": False}})
    assert results.steps.gap_pct.iloc[-20:].mean() < min(0.5, held.steps.gap_pct.iloc[-20:].mean() / 3)


def test_an_area_is_sent_only_its_own_readings():
    split = study("case30", {"controller.method": "newton", "controller.areas": "zone"})
    plant, areas = make_plant(split), split.areas
    area = next(r.area for r in routes(split.scenario, split.network.layout, areas) if r.receiver == "area_2")
    measurement, reset = area.share_of(plant.begin(0)), area.share_of(plant.units.reset(plant.point, 0, 0))
    for name, own in (("vm_pu", areas.of_bus), ("load_p_mw", areas.of_bus), ("p_max_mw", areas.of_device)):
        assert (np.isfinite(getattr(measurement, name)) == (own == 1)).all()
    assert (reset.bus_vm_pu[areas.of_bus != 1] == 1).all() and not reset.p_mw[areas.of_device != 1].any()


@pytest.mark.parametrize("encoding", ["binary", "json"])
def test_a_peer_message_has_the_boundary_alone_and_is_checked(encoding):
    ours, theirs = (study("case30", {"controller.method": "newton", "controller.areas": n}) for n in ("zone", 3))
    codec, size = Codec(ours.network.layout, encoding, ours.areas), 4 * len(ours.areas.boundary(1))
    vector, matrix = np.arange(size, dtype=float), np.ones(size * (size + 1) // 2)
    model = BoundaryModel(point=vector, gradient=-vector, drift=0 * vector, matrix=matrix)
    message = codec.decode(data := codec.encode(Message("peer", 6.0, model, True, 2)))
    assert message.part == 2 and (message.body.gradient == -vector).all() and (message.body.matrix == 1).all()
    assert encoding == "json" or len(data) == 40 + 8 * (3 * size + len(matrix))
    for other in (Codec(ours.network.layout, encoding), Codec(theirs.network.layout, encoding, theirs.areas)):
        with pytest.raises(Rejected):
            other.decode(data)


@pytest.mark.slow
def test_an_area_leaves_and_the_others_go_on(processes):
    write_scenario(**KEYS | {"time": {"duration_s": 600}})
    port = free_port()
    processes.start("broker", f"rtopf broker --federates 4 --port {port}")
    for name, more in (("1", ""), ("2", "--set time.duration_s=180"), ("3", "")):
        processes.start(name, f"rtopf federate controller scenario.yaml --area {name} --port {port} {more}")
    processes.start("grid", f"rtopf federate grid scenario.yaml --port {port} --out out")
    assert [processes.finish(name)[0] for name in ("grid", "1", "2", "3")] == [0] * 4
    results = rtopf.load_results("out")
    assert results.summary["status"] == "completed" and results.summary["unsolved_steps"] == 0
    assert any("area_2 federate had left" in text for text in results.summary["warnings"])
    assert dict(results.areas.groupby("federate").time_s.max().round()) == {"area_1": 594, "area_2": 174, "area_3": 594}
    assert results.areas.following.iloc[-1] == 0 and results.summary["vm_violation_max_pu"] < 0.005


@pytest.mark.slow
def test_init_writes_a_line_for_each_area_and_a_killed_one_is_named(processes):
    write_scenario(**KEYS | {"time": {"duration_s": 6_000_000}})
    processes.run("rtopf init study --from scenario.yaml")
    processes.start("all", "helics run --path study/runner.json")
    wait_until(lambda: any(map(steps_written, Path("study").glob("results/*"))))
    processes.with_argument("area_3.json").kill()
    processes.all_end_within(15)
    (folder,) = Path("study").glob("results/*")
    assert "'area_3' was killed" in rtopf.load_results(folder).summary["cause"]


@pytest.mark.slow
def test_the_margin_of_the_links_between_areas():
    table = federates.delay_margin(
        SHORT, out="out", key="links.peer.delay_s", up_to_s=32, tolerance_s=16, max_gap_pct=1
    )
    assert table.margin_s.iloc[0] == 32
