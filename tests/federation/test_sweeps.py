import math
import os
import signal
import sys
from pathlib import Path

import pandas as pd
import pytest
from support.processes import wait_until, write_scenario

import federates
from rtopf import InputError
from rtopf.report import sweep_figures as figures
from rtopf.sweeps.plan import Plan
from rtopf.sweeps.search import Search, Verdict, judge, not_monotone

VARY = {"links.loss": [0.2, 0.5]}
TIMINGS = ["update_ms_mean", "update_ms_max"]
FRAGILE = """
import os
class Fragile:
    def start(self, layout): pass
    def step(self, tick):
        if tick.horizon_s > 20: os._exit(9)
        if tick.horizon_s > 10: raise ValueError("=<b>too late</b>")
"""


@pytest.fixture
def scenario():
    Path("load.csv").write_text("time,mw\n06:00,10\n06:10,11\n")
    write_scenario(time={"duration_s": 120}, loads={"profile": {"file": "load.csv"}}, evaluation={"every": 3})
    return "scenario.yaml"


def stamps(folder="out"):
    return {path.parent.name: path.stat().st_mtime_ns for path in Path(folder).glob("runs/*/summary.json")}


@pytest.mark.slow
def test_one_job_two_jobs_and_dask_give_the_same_table(scenario):
    distributed = pytest.importorskip("distributed")
    one, two = (federates.sweep(scenario, VARY, out=f"jobs{jobs}", jobs=jobs).drop(columns=TIMINGS) for jobs in (1, 2))
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1"
    ) as cluster:
        # Gone once the points are planned and checked: the workers can only have it from the tasks.
        cluster.scheduler.add_plugin(
            type("Hide", (distributed.SchedulerPlugin,), {"add_client": lambda *_, **__: Path("load.csv").unlink()})()
        )
        remote = federates.sweep(scenario, VARY, out="dask", scheduler=cluster.scheduler_address).drop(columns=TIMINGS)
    assert (one.status == "completed").all() and one.gap_time_weighted_pct.nunique() == 2
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    pd.testing.assert_frame_equal(one, remote, check_exact=True)
    assert len(list(Path("dask/optima").iterdir())) == 1
    assert {"response.pdf", "response.png", "sweep.csv"} <= {path.name for path in Path("dask").iterdir()}
    assert f'href="{remote.folder[0]}/report.html"' in Path("dask/report.html").read_text()
    assert Path("dask", remote.folder[0], "report.html").exists()


@pytest.mark.slow
def test_a_point_equals_its_own_run_and_is_run_again_only_if_an_input_changes(scenario):
    first = federates.sweep(scenario, {"links.delay_s": [7]}, out="out")
    own = federates.run(scenario, {"links.delay_s": 7}).summary["gap_mean_pct"]
    assert first.gap_mean_pct[0] == pytest.approx(own, abs=1e-7)  # IPOPT's tolerance, from another start
    before = stamps()
    federates.sweep(scenario, {"links.delay_s": [7]}, out="out")
    assert stamps() == before
    Path("load.csv").write_text("time,mw\n06:00,10\n06:10,12\n")
    assert federates.sweep(scenario, {"links.delay_s": [7]}, out="out").gap_mean_pct[0] > first.gap_mean_pct[0]


@pytest.mark.parametrize(
    "stop",
    [
        lambda pid: os.kill(pid, signal.SIGKILL),
        lambda pid: os.killpg(pid, signal.SIGINT),
    ],
    ids=["kill", "ctrl-c"],
)
@pytest.mark.slow
def test_a_stopped_sweep_resumes(scenario, processes, stop):
    command = f"rtopf sweep {scenario} --vary links.delay_s=0,1,2 --jobs 1 --out out"
    process = processes.start("first", command)
    wait_until(stamps)
    stop(process.pid)
    processes.all_end_within(15)
    kept = stamps()
    assert processes.finish("first")[0] != 0 and len(kept) < 3
    assert processes.run(command).count("completed") == 3
    assert kept.items() < stamps().items()
    assert len(pd.read_csv("out/sweep.csv")) == 3


@pytest.mark.slow
def test_a_failure_is_a_row_with_its_cause(scenario):
    Path("fragile.py").write_text(FRAGILE)
    table = federates.sweep(
        scenario, {"links.delay_s": [0, 7, 15]}, out="out", settings={"controller.method": "fragile.py:Fragile"}
    )
    assert table.status.tolist() == ["completed", "failed", "failed"]
    assert "too late" in table.cause[1] and "status 9" in table.cause[2]
    assert table.gap_mean_pct[1:].isna().all()
    assert "&lt;b&gt;too late" in Path("out/report.html").read_text()


@pytest.mark.slow
def test_a_lost_grid_is_a_finding(scenario):
    table = federates.sweep(
        scenario,
        {"events.0.load_factor": [1, 20]},
        out="out",
        jobs=1,
        settings={"events": [{"at_s": 30, "until_s": 42, "load_factor": 1}]},
    )
    assert (table.status.tolist(), table.unsolved_steps.tolist()) == (["completed"] * 2, [0, 2])
    assert "1 of 2 runs lost the grid" in Path("out/report.html").read_text()


@pytest.mark.parametrize("vary", [{"links.loss": [0, 2]}, {"time.start": ["06:00", "09:00"]}, {"links.dealy_s": [1]}])
def test_every_point_is_validated_before_the_first_runs(scenario, vary):
    with pytest.raises(InputError, match=next(iter(vary))):
        federates.sweep(scenario, vary, out="out")
    assert not Path("out").exists()


def test_a_lost_seed_is_drawn_as_lost_and_never_averaged():
    rows = [(delay_s, loss, seed) for delay_s in (0, 6) for loss in (0, 0.5) for seed in (0, 1)]
    table = pd.DataFrame(rows, columns=["links.delay_s", "links.loss", "seed"]).assign(
        status="completed",
        gap_time_weighted_pct=range(1, 9),
        gap_peak_pct=9,
        **dict.fromkeys(("vm_violation_max_pu", "loading_violation_max_pct", "violation_time_pct", "curtailed_pct"), 0),
        cost_above_optimum_pct=math.nan,
        unsolved_s=0,
        unsolved_steps=[0] * 7 + [3],
    )
    keys = ["links.delay_s", "links.loss"]
    assert [text.get_text() for text in figures.heat_map(table, keys).axes[0].texts] == ["2", "6", "4", "lost"]
    clean, lossy, cross = figures.response(table, keys, {}).axes[0].lines
    assert [*clean.get_ydata(), *lossy.get_ydata()] == pytest.approx([1.5, 5.5, 3.5, math.nan], nan_ok=True)
    assert (cross.get_marker(), list(cross.get_xdata())) == ("x", [6])
    assert figures.response(table, keys, {}).axes[-1].get_ylabel() == "Unsolved steps"
    assert [axes.get_ylabel() for axes in figures.response(table[:7], keys, {}).axes][1:] == ["Largest gap, %"]


@pytest.mark.slow
def test_the_margin_brackets_the_first_failure(scenario):
    settings = {"controller.method": "newton", "evaluation.every": 1}
    limit = federates.run(scenario, settings | {"links.delay_s": 5}).summary["gap_time_weighted_pct"]
    (margin,) = federates.delay_margin(
        scenario, out="out", settings=settings, max_gap_pct=limit, up_to_s=12, tolerance_s=0.4
    ).itertuples()
    assert margin.margin_s <= 5 < margin.fails_at_s <= margin.margin_s + 0.4
    assert (margin.limited_by, margin.monotone) == ("time-weighted gap", True)


@pytest.mark.parametrize(
    ("strain", "margin_s", "monotone"),
    [
        (lambda s: s / 10.1, 10, True),
        (lambda s: 2 if 3.1 < s < 5 else 0.5, 3, False),
        (lambda s: 0.5, 16, True),
        (lambda s: 2, math.nan, True),
        (lambda s: math.nan if s == 4 else 0.5, math.nan, True),
    ],
)
def test_the_search(strain, margin_s, monotone):
    search = Search(0.25)
    search.verdicts = {s: Verdict(strain(s), "gap", 0) for s in (0, 2, 4, 8, 16)}
    while (delay_s := search.next_delay_s) is not None:
        search.verdicts[delay_s] = Verdict(strain(delay_s), "gap", 0)
    assert search.result()["margin_s"] == pytest.approx(margin_s, nan_ok=True)
    assert search.result()["monotone"] == monotone


def test_a_shorter_delay_that_failed_is_named_with_all_that_were_tried():
    search = Search(2)
    search.verdicts = {s: Verdict(2 if s == 4 else 0.5, "gap", 0) for s in (0, 2, 4, 8)}
    assert (search.result()["passed_s"], search.result()["failed_s"]) == ("0 2 8", "4")
    assert not_monotone(pd.DataFrame([search.result()]))[0].startswith("4 s failed, though 8 s passed")


def test_a_run_with_a_missing_optimum_can_fail_on_its_gap_and_cannot_pass():
    run = {"seed": 0, "status": "completed", "unsolved_steps": 0, "unsolved_s": 0, "optimum_failures": 1}
    runs = pd.DataFrame([run | {"gap_peak_pct": 1, "vm_violation_max_pu": 0}])
    strains = [
        judge(runs, each).strain for each in ({"gap_peak_pct": 2}, {"gap_peak_pct": 0.5}, {"vm_violation_max_pu": 1})
    ]
    assert strains == pytest.approx([math.nan, 2, 0], nan_ok=True)


def test_all_points_share_one_load_base(scenario):
    points = Plan(scenario, {}, 1).points([{"time.duration_s": 60}, {"time.duration_s": 600}])
    assert [point.scenario.loads.profile.base for point in points] == [11, 11]


@pytest.mark.parametrize("changed", ["gains.txt", "helper.py", "tools/deep.py"])
@pytest.mark.parametrize("method", ["own.py:Own", "own:Own"])
def test_a_point_changes_with_all_that_its_controller_reads(scenario, method, changed, monkeypatch):
    monkeypatch.setattr("sys.path", [*sys.path, ""])  # as after a run: finders of relative paths go stale
    Path("tools").mkdir()
    files = {"own.py": "def step():\n    import helper", "helper.py": "from tools import deep", "tools/deep.py": ""}
    for name, text in (files | {"gains.txt": "1"}).items():
        Path(name).write_text(text)
    settings = {"controller": {"method": method, "options": {"tables": ["gains.txt"]}}}
    before, same = (Plan(scenario, settings, 1).points([{}])[0].key for _ in range(2))
    Path(changed).write_text("2")
    assert before == same != Plan(scenario, settings, 1).points([{}])[0].key
