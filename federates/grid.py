"""The grid federate: it simulates the network, and writes the results."""

from functools import partial

from federates.messaging.channel import Channel
from federates.messaging.deliveries import Deliveries
from federates.messaging.journal import Collector
from federates.messaging.links import RESOLUTION_S, resolved
from federates.messaging.routes import controller_roles, routes
from federates.runtime.session import Session
from federates.values.exchange import Exchange
from rtopf.plant.plant import Plant
from rtopf.runs.recorder import Recorder
from rtopf.study import Study


def run_grid(session: Session, study: Study, plant: Plant, recorder: Recorder) -> None:
    scenario, layout, note = study.scenario, study.network.layout, partial(recorder.event, "grid")
    table = routes(scenario, layout, study.areas)
    used = [route for route in table if scenario.slow_opf.enabled or route.receiver != "slow_opf"]
    channel, session.warn = Channel(session, used, layout, note, study.areas), recorder.warn
    deliveries = Deliveries(used, scenario.links.per_device, scenario.time.step_s, note)
    exchange = Exchange(session, scenario, plant, note, channel.reject)
    session.connect()
    channel.open()
    exchange.start()
    collector = Collector(session, scenario, recorder, controller_roles(study.areas))

    for step in range(scenario.time.steps):
        measurement = exchange.begin(step)
        channel.send("measurement", measurement.time_s, measurement)
        end_s = resolved((step + 1) * scenario.time.step_s)
        session.advance(end_s + exchange.offset_s)
        for each in deliveries.until(end_s, channel.take(end_s - RESOLUTION_S)):
            plant.apply(each.command.body, each.arrival_s, each.command.time_s, each.reached)
        recorder.add(plant.end())
        collector.collect()

    collector.close()
    exchange.close()
    if session.realtime:
        note(scenario.time.duration_s, "realtime_lag", round(session.lag_s, 3))
