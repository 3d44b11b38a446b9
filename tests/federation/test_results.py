from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pypower import api

import federates
import rtopf
from rtopf.report.redraw import redraw
from rtopf.runs.recorder import Recorder


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """With the grid lost in steps 4 and 5."""
    settings = {
        "time.duration_s": 120,
        "evaluation.every": 2,
        "events": [{"at_s": 24, "until_s": 36, "load_factor": 20}],
        "loads.profile.description": "<script>alert(1)</script>",
    }
    return federates.run("quickstart", settings, out=tmp_path_factory.mktemp("run"))


def test_the_traces_solve_pypowers_power_flow_and_give_its_cost(results):
    case, time_s = api.case14(), 114
    bus = {
        name: results.bus(name).loc[time_s]
        for name in ("vm_pu", "va_degree", "load_p_mw", "load_q_mvar", "inverter_q_mvar")
    }
    case["bus"][:, 2], case["bus"][:, 3] = bus["load_p_mw"], bus["load_q_mvar"] - bus["inverter_q_mvar"]
    case["gen"][:, 1], case["gen"][:, 5] = results.device("p_mw").loc[time_s][:5], bus["vm_pu"][case["gen"][:, 0]]
    solved, _ = api.runpf(case, api.ppoption(VERBOSE=0, OUT_ALL=0))
    assert solved["bus"][:, 7:9] == pytest.approx(np.c_[bus["vm_pu"], bus["va_degree"]], abs=1e-6)
    cost = api.totcost(case["gencost"], solved["gen"][:, 1]).sum()
    assert 0 <= results.steps.objective.iloc[-1] - cost + 1e-4 < 0.001 * cost  # the rest is penalties


def test_unsolved_steps_are_empty_and_stand_beside_the_gap(results):
    steps, summary = results.steps, results.summary
    assert steps.time_s[~steps.solved].tolist() == [24, 30]
    assert steps.loc[4:5, ["objective", "gap_pct", "vm_min_pu"]].isna().all(axis=None)
    assert all(results.bus(name).loc[24].isna().all() for name in ("vm_pu", "inverter_q_mvar"))
    assert (summary["status"], summary["unsolved_steps"], summary["evaluated_steps"]) == ("completed", 2, 18)
    assert summary["vm_violation_over_0.01_pu_s"] >= 12
    assert summary["gap_mean_pct"] == pytest.approx((100 * (steps.objective / steps.optimum - 1)).mean())
    assert "no solution at the end of 2 of 20 steps" in (results.path / "report.html").read_text()


def test_the_report_is_self_contained_and_users_text_stays_text(results):
    page = (results.path / "report.html").read_text()
    assert "src=" not in page.replace(page.partition('id="library">')[2].partition("<")[0], "")
    assert "<script>alert" not in page and "&lt;script&gt;alert" in page


def test_a_run_that_is_cut_short_with_half_a_line_is_evaluated_from_its_folder(results, monkeypatch):
    def fail(*_):
        raise rtopf.RunError("cut short")

    monkeypatch.setattr(Recorder, "complete", fail)
    with pytest.raises(rtopf.RunError):
        federates.run(results.path / "scenario.yaml", out="cut")
    with open("cut/steps.csv", "a") as file:
        file.write("120.0,Tr")
    pd.testing.assert_frame_equal(redraw(Path("cut")).steps, results.steps, atol=1e-6)
    assert Path("cut/report.html").exists()
    assert redraw(Path("cut")).summary["gap_mean"] == pytest.approx(results.summary["gap_mean"])


def test_results_are_never_overwritten(results):
    with pytest.raises(rtopf.InputError, match="never overwritten"):
        federates.run("quickstart", out=results.path)
