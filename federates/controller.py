"""The controller federate: one update for each measurement that is due."""

from federates.post.journal import Journal
from federates.post.mail import Mail
from federates.runtime.session import Session
from rtopf.control.pilot import Pilot
from rtopf.control.protocol import Controller
from rtopf.scenario.schema import METHODS, Scenario
from rtopf.signals import Layout


def run_controller(session: Session, scenario: Scenario, layout: Layout, controller: Controller) -> None:
    pilot = Pilot(controller, layout, scenario)
    session.connect()
    session.start(needs="grid")
    journal = Journal(session, scenario, _describe(scenario, controller))
    mail = Mail(session, scenario, layout, journal.note)

    for now_s, newest in mail.follow_grid():
        measurement = newest["measurement"].body
        if "reset" in newest:
            pilot.offer(newest["reset"].body)
        if (update := pilot.receive(measurement, now_s)) is None:
            continue
        if update.setpoints is not None:
            mail.send("command", measurement.time_s, update.setpoints, "grid")
        if update.wants_reset and session.has("slow_opf"):
            mail.send("reset_request", measurement.time_s, None, "slow_opf")
            journal.note(now_s, "reset_requested")
        journal.note(now_s, "update", round(update.milliseconds, 3))
        for event in update.events:
            journal.note(now_s, event)
    journal.close()


def _describe(scenario: Scenario, controller: Controller) -> str:
    settings = scenario.controller
    if settings.method not in METHODS or not type(controller).__module__.startswith("rtopf."):
        return f"the user's own {type(controller).__name__}"
    return settings.method + ", with hard limits" * (settings.limits == "hard") + ", with prediction" * settings.predict
