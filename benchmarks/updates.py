"""A controller's update beside IPOPT on the same steps."""

import time
from statistics import fmean

from rtopf.control.methods import make_controller, make_driver
from rtopf.opf.solver import Opf
from rtopf.plant.assembly import make_plant
from rtopf.scenario.load import load_scenario
from rtopf.study import Study

SAMPLES = 20


def update_ms(network: str, method: str, steps: int) -> tuple[float, float, float]:
    """The mean of every update, and of warm and of hot IPOPT on evenly spaced steps, from the step just before."""
    scenario = load_scenario("ieee300", {"network": network, "controller.method": method})
    study = Study(scenario)
    plant, solvers = make_plant(study), {Opf(study.problem, hot=hot): [] for hot in (False, True)}
    driver = make_driver(make_controller(study.model, scenario), study.model, scenario)
    for opf in solvers:
        opf.solve(plant.situation.conditions)
    ours = []
    for step in range(steps):
        before, measurement = plant.situation.conditions, plant.begin(step)
        update = driver.receive(measurement, measurement.time_s)
        ours.append(update.milliseconds)
        if update.setpoints:
            plant.apply(update.setpoints, measurement.time_s, measurement.time_s)
        plant.end()
        for opf, ipopt in solvers.items() if (step + 1) % (steps // SAMPLES) == 0 else ():
            opf.solve(before)
            began = time.perf_counter()
            opf.solve(plant.situation.conditions)
            ipopt.append(1000 * (time.perf_counter() - began))
    return fmean(ours), *map(fmean, solvers.values())
