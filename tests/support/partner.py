"""Our federates and a scripted partner, as threads on one in-process broker."""

import json
from functools import partial

import helics as h

import rtopf
from federates.grid import run_grid
from federates.launch.preflight import prepare
from federates.runtime.broker import in_process_broker
from federates.runtime.connection import Connection
from federates.runtime.session import Session
from federates.runtime.supervisor import supervise
from rtopf.report.run_page import write_report
from rtopf.runs.recorder import Recorder
from rtopf.scenario.load import load_scenario
from rtopf.store.folder import Folder

BASE = {
    "network": "case9",
    "time": {"duration_s": 36},
    "loads": {"noise": {"amplitude": 0}},
    "slow_opf": {"enabled": False},
    "evaluation": {"every": 0},
}


def grid_with(script, settings, net=None, config=None, theirs=None):
    """The grid's results. `script` gets the partner's HELICS federate, which it must take into executing mode.

    `config` and `theirs` are more keys for the grid's HELICS config and the partner's.
    """
    scenario = load_scenario(BASE, settings)
    study, plant = prepare(scenario, net)
    recorder = Recorder(Folder.create(None, "test"), study, plant.meters.metered, "test", {})
    try:
        with in_process_broker(2) as broker:
            grid, partner = (
                Session(role, Connection(role, "inproc", broker, log_level="none", rest=rest), scenario.federation)
                for role, rest in (("grid", config or {}), ("controller", {"uninterruptible": True} | (theirs or {})))
            )

            def play():
                config = json.loads(partner.connection.helics_config())
                partner.federate = h.helicsCreateCombinationFederateFromConfig(json.dumps(config))
                script(partner.federate)

            supervise(
                [(grid, partial(run_grid, grid, study, plant, recorder)), (partner, play)], lambda: None, lambda _: None
            )
        recorder.complete(write_report)
    except BaseException:
        recorder.abandon("failed", interrupted=False)
        raise
    return rtopf.load_results(recorder.folder.path)
