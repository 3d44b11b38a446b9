"""The results that each release wrote still open. The samples are in tests/stored, and are never edited."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.processes import ROOT

import federates
import rtopf
from rtopf.report.redraw import redraw
from rtopf.store.folder import FORMAT_VERSION

STORED = ROOT / "tests" / "stored"


def test_every_format_has_a_sample():
    formats = {json.loads(path.read_text())["format_version"] for path in STORED.glob("*/summary.json")}
    assert formats == set(range(1, FORMAT_VERSION + 1))


def test_a_stored_run_of_format_1_opens_and_its_scenario_gives_the_same_steps():
    stored = rtopf.load_results(shutil.copytree(STORED / "format_1", "stored"))
    again = federates.run("stored/scenario.yaml")
    assert stored.summary.keys() <= again.summary.keys()
    as_stored = pd.read_csv("stored/steps.csv")
    pd.testing.assert_frame_equal(stored.steps[as_stored.columns], as_stored, check_dtype=False)
    summary = json.loads(Path("stored/summary.json").read_text())
    assert [key for key, value in summary.items() if stored.summary[key] != pytest.approx(value)] == []
    sampled = as_stored.drop(columns="optimum_drift")
    pd.testing.assert_frame_equal(
        again.steps[sampled.columns].where(sampled.notna()), sampled, atol=1e-4, check_dtype=False
    )
    pd.testing.assert_frame_equal(again.bus("vm_pu"), stored.bus("vm_pu"), atol=1e-5)
    shutil.rmtree("stored/optima")
    assert redraw(Path("stored")).summary["gap_mean_pct"] == pytest.approx(summary["gap_mean_pct"], rel=1e-3)
    assert "Their gap was sampled" in Path("stored/report.html").read_text()


def test_a_stored_run_of_format_2_opens_whole():
    stored = rtopf.load_results(shutil.copytree(STORED / "format_2", "stored"))
    summary = json.loads(Path("stored/summary.json").read_text())
    assert summary.items() <= stored.summary.items()
    assert stored.summary["gap_peak"] >= summary["gap_max"] and stored.summary["curtailed_mwh"] is None
    for name in ("steps", "segments", "estimates", "areas"):
        as_stored = pd.read_csv(f"stored/{name}.csv").fillna("").sort_values("time_s", kind="stable", ignore_index=True)
        pd.testing.assert_frame_equal(getattr(stored, name)[as_stored.columns].fillna(""), as_stored, check_dtype=False)
    assert stored.bus("vm_pu").max(axis=1).tolist() == pytest.approx(stored.steps.vm_max_pu.tolist())
    again = federates.run("stored/scenario.yaml")
    for key in ("gap_peak_pct", "cost_above_optimum_pct", "vm_excess_pu_s"):
        assert stored.summary[key] == pytest.approx(again.summary[key], rel=0.25)  # the estimator is newer
    pd.testing.assert_frame_equal(again.branch("tie_p_mw"), stored.branch("tie_p_mw"), rtol=0.002)
    assert redraw(Path("stored")).summary["gap_mean_pct"] == pytest.approx(summary["gap_mean_pct"], rel=1e-3)


@pytest.mark.parametrize("sample", ["format_3", "format_3_feeder"])
def test_a_stored_run_of_format_3_opens_whole_and_its_scenario_gives_the_same_optima(sample):
    stored = rtopf.load_results(shutil.copytree(STORED / sample, "stored"))
    summary = json.loads(Path("stored/summary.json").read_text())
    assert summary.items() <= stored.summary.items()
    for name in ("steps", "segments", "estimates"):
        as_stored = pd.read_csv(f"stored/{name}.csv").fillna("")
        pd.testing.assert_frame_equal(getattr(stored, name)[as_stored.columns].fillna(""), as_stored, check_dtype=False)
    assert stored.bus("judged_vm_pu").max(axis=1).tolist() == pytest.approx(stored.steps.vm_max_pu.tolist())
    assert stored.bus("load_p_mw").sum(axis=1).tolist() == pytest.approx(stored.steps.load_mw.tolist())
    again = federates.run("stored/scenario.yaml")
    assert again.steps.optimum.tolist() == pytest.approx(stored.steps.optimum.tolist(), rel=1e-4)
    assert redraw(Path("stored")).summary["gap_mean_pct"] == pytest.approx(summary["gap_mean_pct"])


def test_format_3_keeps_its_learnt_margins_its_outage_and_its_taps():
    balanced, feeder = (
        rtopf.load_results(shutil.copytree(STORED / name, name)) for name in ("format_3", "format_3_feeder")
    )
    with np.load("format_3/margins/000000.npz") as written:
        assert balanced.branch("margin_percent").to_numpy() == pytest.approx(100 * written["margin_share"])
    assert (balanced.branch("loading_percent")["branch 2"] == 0).tolist() == [False] * 5 + [True] * 5
    assert feeder.device("tap_position").iloc[-1].tolist() == [-2, 1, 0, 1]


def test_a_newer_format_is_refused():
    Path("summary.json").write_text(json.dumps({"format_version": 99}))
    with pytest.raises(rtopf.InputError, match="Upgrade"):
        rtopf.load_results(".")
