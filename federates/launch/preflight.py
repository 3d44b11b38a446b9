"""Everything that can be checked before a federate starts."""

from typing import Any

from federates.messaging.routes import routes
from federates.values.inputs import subscriptions
from federates.values.outputs import Outputs
from rtopf.errors import InputError
from rtopf.plant.assembly import make_plant
from rtopf.plant.plant import Plant
from rtopf.scenario.schema import Scenario
from rtopf.study import Study


def prepare(scenario: Scenario, net: Any = None, study: Study | None = None) -> tuple[Study, Plant]:
    """The study with all its files read and its values mapped, and its plant at the starting point.

    `study` is one of this scenario whose network has been read already.
    """
    if scenario.values.measure:
        raise InputError("values.measure: another program is the grid. Run only `rtopf federate controller` beside it.")
    study = study or Study(scenario, net)
    traces = (route.link.trace for route in routes(scenario, study.network.layout, study.areas))
    study.schedule.notes += dict.fromkeys(trace.note for trace in traces if trace)
    study.schedule.warnings += dict.fromkeys(text for trace in traces if trace for text in trace.warnings)
    subscriptions(scenario, study.network)
    study.schedule.switches |= any(value.quantity == "open" for value in scenario.values.subscribe)
    Outputs(scenario.values.publish, study.network)
    return study, make_plant(study)
