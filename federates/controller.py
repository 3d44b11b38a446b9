"""The controller federate: one update for each measurement that is due."""

from federates.messaging.channel import Channel
from federates.messaging.journal import Journal
from federates.messaging.routes import routes
from federates.runtime.session import Session
from federates.values.declared import warn_of_unused
from rtopf.control.built_in import BuiltIn
from rtopf.control.methods import make_driver
from rtopf.control.protocol import Controller
from rtopf.problem.objective import Problem
from rtopf.scenario.schema import Scenario


def run_controller(session: Session, scenario: Scenario, model: Problem, controller: Controller) -> None:
    driver, layout = make_driver(controller, model, scenario), model.network.layout
    channel = Channel(session, routes(scenario, layout), layout, lambda *event: journal.note(*event))
    session.connect()
    channel.open()
    warn_of_unused(session, [], [])
    session.initialise(needs="grid")
    session.begin()
    journal = Journal(session, scenario, describe(scenario, controller))

    for now_s, newest in channel.follow_grid(scenario.time):
        measurement = newest["measurement"].body
        if "reset" in newest:
            driver.offer(newest["reset"].body)
        if (update := driver.receive(measurement, now_s)) is None:
            continue
        if update.setpoints is not None:
            channel.send("command", measurement.time_s, update.setpoints, scenario.controller.compute_time_s)
        if update.wants_reset and session.has("slow_opf"):
            channel.send("reset_request", measurement.time_s, None)
            journal.note(now_s, "reset_requested")
        for event in update.record(now_s):
            journal.note(*event)
        if update.estimate:
            journal.estimate(update.estimate)
    journal.close()


def describe(scenario: Scenario, controller: Controller) -> str:
    settings = scenario.controller
    if not isinstance(controller, BuiltIn):
        return f"the user's own {type(controller).__name__}"
    return settings.method + ", with hard limits" * (settings.limits == "hard") + ", with prediction" * settings.predict
