"""What a worker process does for a sweep."""

from pathlib import Path

from federates.launch import simulate
from federates.preflight import prepare
from rtopf.results.folder import Arrays
from rtopf.results.optima import Optima
from rtopf.scenario.schema import Scenario
from rtopf.study import Study


class Jobs:
    def optima(self, scenario: Scenario) -> Arrays:
        study = Study(scenario)
        steps = list(filter(scenario.evaluates, range(scenario.time.steps)))
        return Optima(study.problem).solve(steps, (study.schedule.at(step).conditions for step in steps))

    def run(self, scenario: Scenario, name: str, out: Path, optima: Arrays) -> None:
        simulate(prepare(scenario), name, out, optima=optima)
