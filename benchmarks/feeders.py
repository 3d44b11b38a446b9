"""The feeder tables of docs/performance.md.

    python benchmarks/feeders.py FOLDER [sun] [clouds] [speed]

FOLDER has pv_13.dss, pv_123.dss and pv_8500.dss, and the IEEE feeders that they redirect to.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from statistics import fmean

import helics  # noqa: F401 - before numba and casadi
import numpy as np
from commands import measured
from threadpoolctl import threadpool_limits
from trials import driver_of

import federates
import rtopf
from rtopf.evaluation.rows import Rows
from rtopf.opf.feeder.solver import FeederOpf
from rtopf.plant.assembly import make_plant
from rtopf.scenario.load import load_scenario
from rtopf.study import Study

FEEDERS, CLOUDS = ("13", "123", "8500"), "8500-Node/Normalized-1s-2900-pts.CSV"
FIRST_TUNING, FACTORS = {"primal_step": 0.01, "dual_step": 0.5}, {"primal_step": 3, "dual_step": 2}
MORE_CURTAILED = 5
SETTLED_S = 120
"""Every method starts at the optimum or, if it has none, as the file has it. Its first two minutes do not count."""


def scenario(folder: Path, name: str, clouds: bool) -> dict:
    keys = {
        "network": str(folder / f"pv_{name}.dss"),
        "limits": {"vm_min_pu": 0.95, "vm_max_pu": 1.05},
        "meters": {"share": 0, "angles": False},
        "controller": {"method": "newton", "interval_s": 6},
        "pv": {"control": "all"},
    }
    if clouds:
        keys["pv"]["profile"] = {"file": str(folder / CLOUDS), "interval_s": 1, "base": 1}
        keys["time"] = {"start": "00:00", "step_s": 1, "duration_s": 2400}
    return keys


def loop(study: Study):
    """Each step and its update, if it has one. There is no HELICS and no delay."""
    plant, driver = make_plant(study), driver_of(study)
    for number in range(study.scenario.time.steps):
        measurement = plant.begin(number)
        if (update := driver.receive(measurement, measurement.time_s)) and update.setpoints:
            plant.apply(update.setpoints, measurement.time_s, measurement.time_s)
        yield plant.end(), update


def sun(folder: Path) -> None:
    print("| feeder | with no control, pu | from the fourth update: excess, pu | gap, % |\n|---|---|---|---|")
    for name in FEEDERS:
        still = {"controller.start": "network", "time.duration_s": 60, "loads.noise.amplitude": 0}
        study = Study(load_scenario(scenario(folder, name, False), still))
        steps, problem = [step for step, _ in loop(study)], study.problem
        table, conditions = Rows(steps[3:], problem, 6).steps(), steps[0].situation.conditions
        best = problem.value(FeederOpf(problem).solve(conditions), conditions)
        before, gap = np.abs(steps[0].measured.v).max(), 100 * (table["objective"].max() / best - 1)
        print(f"| IEEE {name} | {before:.4f} | {table['vm_violation_pu'].max():.5f} | {gap:.2g} |", flush=True)


def figures(results: rtopf.Results) -> tuple[float, float, float]:
    """The voltage excess in pu s, and the curtailment in %: the run's and the optimum's."""
    segments, steps = (table[table.time_s >= SETTLED_S] for table in (results.segments, results.steps))
    excess = segments.vm_violation_pu.fillna(np.inf) @ segments.held_s
    available = segments.available_mw @ segments.held_s / 100
    return excess, segments.curtailed_mw @ segments.held_s / available, steps.optimum_curtailed_mw.sum() / available


def under_clouds(keys: dict, method: str, options: dict | None = None) -> tuple[float, float]:
    settings = {"controller.method": method, "controller.options": options or {}, "evaluation.traces": "evaluated"}
    if method != "newton":
        settings |= {"evaluation.every": 0, "slow_opf.enabled": False}
    if method in ("none", "volt_var"):
        settings |= {"meters": {}}  # they read none, and so need no estimate
    with tempfile.TemporaryDirectory() as folder:
        excess, curtailed, least = figures(federates.run(keys, settings, out=folder))
    beside = f", and the optimum {least:.2f}" * (method == "newton")
    print(f"| | `{method}` {options or ''} | {excess:.3g} | {curtailed:.2f}{beside} |", flush=True)
    return excess, curtailed


def tune_primal_dual(keys: dict) -> None:
    """Each step size in turn is lowered, or else raised, for as long as that lessens the excess by 5%.

    Small enough steps leave PV curtailed for most of the run, so the search ends where that begins.
    """
    best, (least, usual) = FIRST_TUNING, under_clouds(keys, "primal_dual", FIRST_TUNING)
    for key, factor in FACTORS.items():
        start = best
        for change in (1 / factor, factor):
            while True:
                excess, curtailed = under_clouds(
                    keys, "primal_dual", tried := best | {key: round(best[key] * change, 4)}
                )
                if excess > 0.95 * least or curtailed > usual + MORE_CURTAILED:
                    break
                best, least = tried, excess
            if best is not start:
                break


def clouds(folder: Path) -> None:
    print("| feeder | method | voltage excess, pu s | curtailed, % |\n|---|---|---|---|")
    for name in FEEDERS:
        print(f"| IEEE {name} | | | |")
        for method in ("newton", "volt_var", "none"):
            under_clouds(scenario(folder, name, True), method)
        tune_primal_dual(scenario(folder, name, True))


def speed(folder: Path) -> None:
    keys = scenario(folder, "8500", True)
    study = Study(load_scenario(keys))
    opf, ours, theirs, before = FeederOpf(study.problem), [], [], None
    for step, update in loop(study):
        if update:
            ours.append(update.milliseconds)
            if before and step.number % 120 == 0:
                opf.solve(before)
                began = time.perf_counter()
                opf.solve(step.situation.conditions)
                theirs.append(1000 * (time.perf_counter() - began))
            before = step.situation.conditions
    print(f"An update: {fmean(ours):.0f} ms, and {max(ours[1:]):.0f} ms at most after the first.", end=" ")
    print(f"IPOPT from the update before: {fmean(theirs):.0f} ms, {fmean(theirs) / fmean(ours):.1f} times as long.")
    (whole,) = measured((Path(sys.prefix), keys))
    print(f"A whole run: {2400 / whole.seconds:.1f} times faster than real time, in {whole.memory_mb:.0f} MB.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("tables", nargs="*", default=["sun", "clouds", "speed"])
    parser.add_argument("--feeder", action="append", choices=FEEDERS, help="default: all")
    given = parser.parse_args()
    FEEDERS = given.feeder or FEEDERS
    threadpool_limits(1)  # as in a run
    for table in given.tables:
        {"sun": sun, "clouds": clouds, "speed": speed}[table](given.folder.resolve())
