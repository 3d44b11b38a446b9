"""The controller federate: one update for each measurement that is due."""

from federates.messaging.channel import Channel
from federates.messaging.journal import Journal
from federates.messaging.routes import routes
from federates.runtime.session import Session
from rtopf.control.built_in import BuiltIn
from rtopf.control.driver import Driver
from rtopf.control.protocol import Controller
from rtopf.scenario.schema import Scenario
from rtopf.signals import Layout


def run_controller(session: Session, scenario: Scenario, layout: Layout, controller: Controller) -> None:
    driver = Driver(controller, layout, scenario.time.step_s, scenario.interval_s, scenario.slow_opf)
    session.connect()
    session.start(needs="grid")
    journal = Journal(session, scenario, _describe(scenario, controller))
    channel = Channel(session, routes(scenario), layout, journal.note)

    for now_s, newest in channel.follow_grid(scenario.time):
        measurement = newest["measurement"].body
        if "reset" in newest:
            driver.offer(newest["reset"].body)
        if (update := driver.receive(measurement, now_s)) is None:
            continue
        if update.setpoints is not None:
            channel.send("command", measurement.time_s, update.setpoints)
        if update.wants_reset and session.has("slow_opf"):
            channel.send("reset_request", measurement.time_s, None)
            journal.note(now_s, "reset_requested")
        journal.note(now_s, "update", round(update.milliseconds, 3))
        for event in update.events:
            journal.note(now_s, event)
    journal.close()


def _describe(scenario: Scenario, controller: Controller) -> str:
    settings = scenario.controller
    if not isinstance(controller, BuiltIn):
        return f"the user's own {type(controller).__name__}"
    return settings.method + ", with hard limits" * (settings.limits == "hard") + ", with prediction" * settings.predict
