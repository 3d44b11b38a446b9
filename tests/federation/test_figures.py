"""Figures that once flattered, each against a value found another way."""

import pandas as pd
import pytest
from support.processes import ROOT

import federates
import rtopf
from rtopf.evaluation.violations import violations
from rtopf.report.words import figures, verdict

TRIP = {
    "network": "case118",
    "time": {"duration_s": 330},
    "controller": {"method": "newton"},
    "links": {"delay_s": 3},
    "events": [{"at_s": 282, "trip": 5}],
}
JUMP = {
    "network": "case14",
    "time": {"duration_s": 72},
    "loads": {"noise": {"amplitude": 0}},
    "limits": {"vm_min_pu": 1.01},
    "controller": {"method": "newton", "limits": "hard", "iterations": 5},
    "events": [{"at_s": 60, "load_factor": 3, "buses": [14]}],
    "evaluation": {"traces": "evaluated"},
}


def test_a_trip_between_two_regular_solves_is_seen_and_explained():
    results = federates.run(TRIP)
    summary = results.summary
    assert summary["gap_max_pct"] == pytest.approx(751.4, rel=0.001)
    assert summary["gap_slack_penalty"] > 0.85 * summary["gap_time_weighted"]
    assert next(iter(summary["gap_causes"]["devices"])) == summary["slack_violation_worst"]["at"] == "gen 30"
    assert next(iter(summary["gap_causes"]["buses"])) == "bus 10"  # where the generator was
    assert "of the time-weighted gap is the slack penalty" in " ".join(verdict(summary, 0))
    assert not (results.path / "pending").exists()


def test_a_violation_that_is_cured_before_the_step_ends_counts_for_as_long_as_it_held():
    within, whole = (federates.run(JUMP, {"links.delay_s": delay_s}) for delay_s in (2.9, 3))
    for key in ("vm_violation_max_pu", "slack_violation_max_mva"):
        assert within.summary[key] == pytest.approx(whole.steps[key.replace("_max", "")].max(), rel=1e-3)
    assert within.steps.slack_violation_mva[10] == 0 < within.steps.slack_violation_peak_mva[10]
    assert (within.summary["slack_violation_over_1_mva_s"], whole.summary["slack_violation_over_1_mva_s"]) == (5.8, 6)
    assert within.segments.query("time_s == 60")[["start_s", "held_s"]].values.tolist() == [[60, 5.8], [65.8, 0.2]]
    assert within.summary["vm_violation_worst"] == {"at": "bus 14", "time_s": 60}


def test_the_report_counts_a_bus_that_left_its_limits_at_a_step_with_no_trace():
    events = [{"at_s": 30, "until_s": 42, "load_factor": 3, "buses": [14]}]
    results = federates.run(JUMP, {"events": events, "controller.margin": 0.002, "time.duration_s": 60})
    assert results.bus("vm_pu").min(axis=None) > 1.01
    assert "Buses that left their limits" in (results.path / "report.html").read_text()


def test_time_with_no_solution_is_outside_every_limit_and_joins_the_spells_beside_it():
    excess = [0, 0.002, None, 0.02, 0, 0.0005]
    segments = pd.DataFrame({"held_s": [1, 2, 4, 8, 16, 32], "vm_violation_pu": excess, "start_s": range(6)})
    rest = segments.vm_violation_pu * 0
    found = violations(segments.assign(loading_violation_pct=rest, slack_violation_mva=rest, vm_violation_at="bus 1"))
    assert [found[f"vm_violation_over_{size}_pu_s"] for size in (0.01, 0.001, 0.0001)] == [12, 14, 46]
    assert (found["vm_violation_s"], found["vm_violation_longest_s"], found["slack_violation_s"]) == (46, 32, 4)


def test_a_feeders_gap_leads_in_mw_and_its_curtailment_is_the_power_not_made():
    results = federates.run(
        "feeder", {"time.start": "11:10", "time.duration_s": 120, "controller.method": "hold", "controller.memory": 3}
    )
    labels = [label for label, _ in figures(results.summary)]
    assert labels.index("Gap to the optimum, mean, MW") < labels.index("Gap to the optimum, mean, %")
    assert results.summary["gap_mean"] == pytest.approx((results.steps.objective - results.steps.optimum).mean())
    assert results.summary["gap_curtailment"] != 0
    assert "controller.memory has no effect, since the method is hold." in results.summary["warnings"]


@pytest.mark.parametrize(("rating_pct", "warned"), [(100, False), (20, True)])
def test_the_summary_says_when_no_point_meets_the_limits(rating_pct, warned):
    """At 20% of 250 MVA, two lines cannot bring bus 9 its 135 MVA."""
    results = federates.run(
        {"network": "case9", "time": {"duration_s": 12}}, {"limits.max_loading_percent": rating_pct}
    )
    assert any("No point within the limits" in text for text in results.summary["warnings"]) == warned


def test_with_no_evaluation_there_is_no_gap():
    results = federates.run("quickstart", {"time.duration_s": 12, "evaluation.every": 0})
    assert results.summary["gap_mean_pct"] is None and set(results.steps.optimum_source) == {""}


def test_the_stored_scenario_of_a_run_with_an_object_does_not_run_another_controller(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples")
    from own_controller import VoltVar

    results = federates.run("feeder", {"time.duration_s": 12}, controller=VoltVar())
    with pytest.raises(rtopf.InputError, match="a VoltVar passed in Python"):
        federates.run(results.path / "scenario.yaml")
