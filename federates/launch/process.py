"""One federate as a process of its own, in any federation."""

import logging
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from federates.runtime.connection import Connection
from federates.runtime.presence import Neighbours, Presence
from federates.runtime.session import Session
from federates.runtime.supervisor import explain, stoppable, supervise
from rtopf.errors import InputError, RunError, listing
from rtopf.runs.progress import Progress
from rtopf.scenario.schema import Scenario

if TYPE_CHECKING:
    from rtopf.runs.recorder import Recorder

_WORD_S = 4
"""The least time between two lines on the progress. It grows with the run."""


def run_process(
    role: str,
    scenario: Scenario,
    connection: Connection,
    presence: Presence,
    name: str,
    out: Path | None,
    tell: Callable[[str], None],
) -> Path | None:
    """Returns the results folder, if this federate writes one. Then it also `tell`s how far it has come."""
    session, neighbours, recorder = Session(role, connection, scenario.federation), Neighbours(presence), None
    met = settled = False
    progress, began_s = Progress(), time.monotonic()
    next_word_s = began_s + _WORD_S

    def watch() -> None:
        nonlocal met, next_word_s
        if recorder and time.monotonic() > next_word_s:
            tell(progress.sentence(recorder.summary))
            next_word_s = time.monotonic() + max(_WORD_S, (time.monotonic() - began_s) / 10)
        if not met and (session.waiting or session.members):
            presence.loaded()
            if names := neighbours.loading(tell):
                session.others_loaded_at, limit_s = time.monotonic(), scenario.federation.stall_timeout_s
                if time.monotonic() - began_s > limit_s + scenario.federation.join_timeout_s:
                    raise RunError(
                        f"{names[0]} has been loading for over {limit_s:g} s. Raise federation.stall_timeout_s."
                    )
            met = bool(members := session.members)
            neighbours.meet(members)
        if failure := neighbours.failure():
            raise RunError(failure)

    def failed(error: BaseException) -> None:
        """Quickly, since `helics run` kills everything a second or two after the first failure."""
        nonlocal settled
        if not settled:
            settled = True
            presence.release(explain(error))
            logging.getLogger("rtopf").info("%s is stopping: %s", session.name, explain(error))
            if recorder:
                recorder.abandon(explain(error), interrupted=isinstance(error, KeyboardInterrupt))

    def whole() -> None:
        loop(session)
        presence.release()

    try:
        with stoppable():
            loop, recorder = _prepare(role, scenario, name, out)
            if recorder:
                tell(f"Writing to {recorder.folder.path}")
            supervise([(session, whole)], watch, failed)
            if recorder:
                from rtopf.report.run_page import write_report

                recorder.complete(write_report)
    except BaseException as error:
        failed(error)
        raise
    return recorder.folder.path if recorder else None


def _prepare(
    role: str, scenario: Scenario, name: str, out: Path | None
) -> tuple[Callable[[Session], None], "Recorder | None"]:
    """Each role imports only what it uses."""
    if scenario.values.measure and role == "controller":
        from federates.value_controller import own_study, run_value_controller
        from federates.values.foreign_plant import ForeignPlant
        from rtopf.control.methods import make_controller
        from rtopf.runs.recorder import Recorder
        from rtopf.store.folder import Folder

        study = own_study(scenario)
        foreign, controller = ForeignPlant(study), make_controller(study.problem, study.scenario)
        recorder = Recorder(Folder.create(out, name), study, foreign.readings.metered, name, {})
        return partial(
            run_value_controller, study=study, plant=foreign, controller=controller, recorder=recorder
        ), recorder

    if role == "grid" or scenario.values.measure:
        from federates.grid import run_grid
        from federates.launch.preflight import prepare
        from rtopf.runs.recorder import Recorder
        from rtopf.store.folder import Folder

        study, plant = prepare(scenario)
        recorder = Recorder(Folder.create(out, name), study, plant.meters.metered, name, start=plant.solution)
        return partial(run_grid, study=study, plant=plant, recorder=recorder), recorder

    from rtopf.study import Study

    study = Study(scenario)
    if role == "slow_opf":
        from federates.slow_opf import run_slow_opf

        return partial(run_slow_opf, study=study), None

    if study.areas and role != "controller":
        from federates.area import run_area

        return partial(run_area, study=study, number=study.areas.number(role.removeprefix("area_"))), None
    if study.areas:
        raise InputError(
            f"controller.areas: each area is a federate. Add --area, with one of {listing(study.areas.names)}."
        )
    if role != "controller":
        raise InputError("--area: the scenario has one controller for the whole network. Set controller.areas.")

    from federates.controller import run_controller
    from rtopf.control.methods import make_controller

    return partial(run_controller, study=study, controller=make_controller(study.model, scenario)), None
