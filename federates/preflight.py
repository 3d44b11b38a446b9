"""Everything that can be checked before a federate starts."""

from typing import Any

from federates.post.links import every_link
from federates.values.inputs import Inputs
from federates.values.outputs import Outputs
from rtopf.scenario.schema import Scenario
from rtopf.study import Study


def prepare(scenario: Scenario, net: Any = None) -> Study:
    """The study, with all its files read, its values mapped and its starting point solved."""
    study = Study(scenario, net)
    study.schedule.notes += dict.fromkeys(link.trace.note for link in every_link(scenario) if link.trace)
    Inputs(scenario.values.subscribe, study.network)
    Outputs(scenario.values.publish, study.network)
    _ = study.start
    return study
