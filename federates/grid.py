"""The grid federate: it simulates the network, and writes the results."""

from federates.messaging.channel import Channel
from federates.messaging.deliveries import Deliveries
from federates.messaging.journal import Collector
from federates.messaging.links import RESOLUTION_S, resolved
from federates.messaging.routes import routes
from federates.runtime.session import Session
from federates.values.inputs import Inputs
from federates.values.outputs import Outputs
from rtopf.plant.plant import Plant
from rtopf.recorder import Recorder
from rtopf.study import Study

_INPUT_OFFSET_S = 1e-6
"""With subscriptions, a step starts this much late, so that it sees what partners publish at its start."""


def run_grid(session: Session, study: Study, plant: Plant, recorder: Recorder) -> None:
    scenario = study.scenario

    def note(time_s: float, event: str, value: float | str) -> None:
        recorder.event(time_s, "grid", event, value)

    used = [
        route
        for route in routes(scenario, study.network.layout)
        if scenario.slow_opf.enabled or route.receiver != "slow_opf"
    ]
    channel = Channel(session, used, study.network.layout, note)
    deliveries = Deliveries(used, scenario.links.per_device, scenario.time.step_s, note)
    inputs = Inputs(scenario.values.subscribe, study.network)
    outputs = Outputs(scenario.values.publish, study.network)
    session.connect()
    inputs.register(session)
    outputs.register(session)
    session.start(initialised=lambda: inputs.check(recorder.warn))
    collector = Collector(session, scenario, recorder)
    offset_s = _INPUT_OFFSET_S if scenario.values.subscribe else 0
    if offset_s:
        session.advance(offset_s)

    for step in range(scenario.time.steps):
        measurement = plant.begin(step, inputs.read(channel.reject))
        channel.send("measurement", measurement.time_s, measurement)
        outputs.publish(plant)
        end_s = resolved((step + 1) * scenario.time.step_s)
        session.advance(end_s + offset_s)
        for each in deliveries.until(end_s, channel.take(end_s - RESOLUTION_S)):
            plant.apply(each.command.body, each.arrival_s, each.command.time_s, each.reached)
        recorder.add(plant.end())
        collector.collect()
    collector.close()
    inputs.close(recorder.warn)
