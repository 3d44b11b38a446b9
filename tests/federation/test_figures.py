"""Figures that once flattered, each against a value found another way."""

import pandas as pd
import pytest
from pypower import api
from support.processes import ROOT

import federates
import rtopf
from rtopf.evaluation.violations import violations
from rtopf.report.verdict import as_lines, verdict
from rtopf.report.words import figures, number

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
    assert "of it is the slack penalty" in " ".join(as_lines(verdict(results)))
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


def test_a_feeders_gap_leads_in_kw_and_its_curtailment_is_the_power_not_made():
    results = federates.run(
        "feeder", {"time.start": "11:10", "time.duration_s": 120, "controller.method": "hold", "controller.memory": 3}
    )
    labels = [label for label, _ in figures(results)]
    assert labels.index("Gap to the optimum, peak, kW") < labels.index("Gap to the optimum, peak, %")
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


def test_a_peak_that_is_cured_before_the_step_ends_is_the_peak():
    results = federates.run(TRIP, {"links.delay_s": 2.9})
    summary, lines = results.summary, as_lines(verdict(results))
    assert summary["gap_max_pct"] < 0.001 and summary["gap_peak_pct"] == pytest.approx(751.4, rel=0.002)
    assert summary["gap_time_weighted_pct"] == pytest.approx(751.4 * 5.8 / 330, rel=0.002)
    assert summary["vm_excess_pu_s"] == pytest.approx(
        5.8 * summary["vm_violation_max_pu"] + 324.2 * results.steps.vm_violation_pu.mean(), rel=0.02
    )
    assert [line[:10].strip() for line in lines if line[0] != " "] == ["Limits", "Cost", "Tracking"] and len(lines) < 12
    assert any("Peak: 75" in line and "for 5.8 s (06:04:42)" in line for line in lines)


def test_cost_and_overload_are_told_apart():
    settings = {
        "time.duration_s": 60,
        "controller.method": "hold",
        "loads.noise.amplitude": 0,
        "limits.max_loading_percent": 90,
    }
    ramp = {"loads.profile": {"points": [[0, 0.95], [60, 1]], "base": 1}, "grid.balancing": "shared"}
    results = federates.run({"network": "case30"}, settings | ramp)
    summary, case = results.summary, api.case30()
    cost = [api.totcost(case["gencost"], row[:6]).sum() for row in results.device("p_mw").to_numpy()]
    best = results.steps.optimum_cost
    assert summary["cost_above_optimum_pct"] == pytest.approx(100 * (sum(cost) / best.sum() - 1), abs=1e-6)
    assert (best <= results.steps.optimum).all() and summary["gap_time_weighted_pct"] > 0 > summary[
        "cost_above_optimum_pct"
    ]
    assert verdict(results)[0].details[0].startswith("Overload: up to")


def test_the_energy_that_is_available_and_curtailed():
    """The sun doubles, and a controller that never answers leaves its first command as a cap."""
    sun = {"pv.profile": {"points": [[0, 0.2], [30, 0.4], [60, 0.4]], "interpolation": "previous", "base": 1}}
    results = federates.run("feeder", sun | {"time.duration_s": 60, "controller": {"method": "hold"}})
    peak_mw, summary = results.device("p_mw").filter(like="sgen").iloc[0].sum() / 0.2, results.summary
    assert summary["available_mwh"] == pytest.approx(0.3 * peak_mw / 60, rel=1e-4)
    assert summary["curtailed_mwh"] == pytest.approx(summary["available_mwh"] / 3, rel=1e-4)
    assert "kWh (33.3%)" in verdict(results)[1].details[1]


def test_the_summary_says_how_long_the_controller_took_from_the_networks_set_points():
    settings = {"controller": {"method": "newton", "start": "network"}, "links.delay_s": 4, "time.duration_s": 30}
    results = federates.run({"network": "case118"}, settings | {"loads.noise.amplitude": 0})
    assert results.summary["time_to_0.01_pct_s"] == results.summary["round_trip_mean_s"] == 8
    assert verdict(results)[2].details[-1].endswith("0.01% after 8 s")


def test_three_significant_digits():
    values = (37.4096, 25262673.0, 0.000364, 12345.0, -0.0, 3600)
    assert list(map(number, values)) == ["37.4", "25.3 million", "0.000364", "12,300", "0", "3600"]
