"""From finished steps to the rows of steps.csv and the arrays of a trace file."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from rtopf.evaluation.optima import controls
from rtopf.plant.meter import drawn
from rtopf.plant.segments import Step
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions, Point
from rtopf.scenario.schema import Evaluation

COLUMNS = (
    "time_s", "solved", "objective", "optimum", "gap_pct", "vm_min_pu", "vm_max_pu", "command_age_s",
    "objective_time_weighted", "gap_time_weighted_pct", "unsolved_s", "load_mw", "vm_violation_pu",
    "loading_violation_pct", "slack_violation_mva", "tracking_error", "optimum_drift",
)  # fmt: skip


def tabulate(
    outcomes: Sequence[Step], problem: Problem, step_s: float, settings: Evaluation
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The columns that are known without the optimum, and the traces. An unsolved step's state is NaN."""
    network, base = problem.network, problem.network.base_mva
    unknown = Point(np.full(network.nodes, complex(np.nan, np.nan)), np.full(2 * len(network.devices), np.nan))
    points = [outcome.point or unknown for outcome in outcomes]
    conditions = [outcome.situation.conditions for outcome in outcomes]
    given = {field.name: np.array([getattr(c, field.name) for c in conditions]) for field in fields(Conditions)}
    step = np.array([outcome.number for outcome in outcomes])
    time_s = (step * step_s).round(6)
    v, u = np.array([point.v for point in points]), np.array([point.u for point in points])
    load = np.array([drawn(network, outcome.situation.load, outcome.point) for outcome in outcomes])

    node, balancing = network.buses.node, problem.balancing
    vm = np.abs(v[:, node])
    loading = np.array([network.branches.loading(point.v) for point in points])
    acknowledged = np.array([outcome.command_time_s for outcome in outcomes], dtype=float)
    columns = {
        "time_s": time_s,
        "solved": np.array([outcome.point is not None for outcome in outcomes]),
        "vm_min_pu": vm.min(axis=1),
        "vm_max_pu": vm.max(axis=1),
        "command_age_s": (time_s - acknowledged).round(6),
        "load_mw": load.real.sum(axis=1),
        "vm_violation_pu": _excess(vm, given["vm_min"][:, node], given["vm_max"][:, node]),
        "loading_violation_pct": 100 * _excess(loading, 0, given["max_loading"]),
        "slack_violation_mva": base * _excess(*(each[:, balancing] for each in (u, given["lower"], given["upper"]))),
    }
    columns["objective"], columns["objective_time_weighted"], columns["unsolved_s"] = np.array(
        [_objectives(outcome, problem) for outcome in outcomes]
    ).T

    evaluated = np.array([settings.solves(k) for k in step])
    kept = evaluated | (settings.traces == "all")
    p_mw, q_mvar = np.split(u[kept] * base, 2, axis=1)
    traces = {
        "time_s": time_s[kept],
        "vm_pu": vm[kept],
        "va_degree": np.angle(v[kept][:, node], deg=True),
        "load_p_mw": load.real[kept],
        "load_q_mvar": load.imag[kept],
        "p_mw": p_mw,
        "q_mvar": q_mvar,
        "loading_percent": 100 * loading[kept].astype(np.float32),
        "evaluated_step": step[evaluated],
        "controls": controls(problem, v[evaluated], u[evaluated]),
    }
    return columns, traces | {name: values[evaluated] for name, values in given.items()}


def _excess(values: Any, lower: Any, upper: Any) -> Any:
    return np.maximum(np.maximum(lower - values, values - upper).max(axis=1), 0)


def _objectives(step: Step, problem: Problem) -> tuple[float, float, float]:
    values = np.array([problem.value(s.point, step.situation.conditions) if s.point else np.nan for s in step.segments])
    held_s, solved = np.array([s.held_s for s in step.segments]), ~np.isnan(values)
    mean = np.average(values[solved], weights=held_s[solved]) if solved.any() else np.nan
    return values[-1], mean, held_s[~solved].sum()
