"""Whatever fails, every process ends within 15 s, says why, and leaves results that open."""

import os
import re
import shutil
import signal
import socket
from pathlib import Path

import pytest
from support.processes import free_port, plain_broker, steps_written, wait_until, write_runner, write_scenario

import rtopf
from rtopf.report.redraw import redraw

LONG = {"time": {"duration_s": 6_000_000}, "evaluation": {"every": 50}}
RAISES = """
class Fragile:
    def start(self, layout): pass
    def step(self, tick): return None if tick.measurement.time_s < 600 else 1 / 0
"""


def federation(port=None, **keys):
    write_scenario(**LONG | keys)
    port = port or free_port()
    return {
        "grid": f"rtopf federate grid scenario.yaml --port {port} --out out",
        "broker": f"rtopf broker --federates 2 --port {port}",
        "controller": f"rtopf federate controller scenario.yaml --port {port}",
    }


def launch(processes, how, commands=None, **keys):
    commands = commands or federation(**keys)
    write_runner(commands)
    if how == "by hand":
        return {name: processes.start(name, command) for name, command in commands.items()}
    return processes.start(
        "all", "helics run --path runner.json" if how == "helics run" else "rtopf run scenario.yaml --out out"
    )


def under_way():
    wait_until(lambda: steps_written("out") > 0)


def said():
    text = "".join(path.read_text() for pattern in ("*.log", "*.out") for path in Path().glob(pattern))
    assert "rtopf/" not in text.partition("Traceback")[2]
    return text


def assert_results_open(status):
    results = rtopf.load_results("out")
    assert results.summary["status"] in status
    assert len(results.steps) == len(results.bus("vm_pu")) > 0
    assert redraw(Path("out")).summary["gap_mean_pct"] is not None
    assert results.summary["status"] in Path("out/report.html").read_text()


@pytest.mark.parametrize("how", [pytest.param("helics run", marks=pytest.mark.slow), "rtopf run"])
def test_a_federate_raises(processes, how):
    Path("fragile.py").write_text(RAISES)
    launch(processes, how, controller={"method": "fragile.py:Fragile"})
    under_way()
    processes.all_end_within(15)
    assert processes.finish("all")[0] != 0
    assert "at 600 s the controller failed: ZeroDivisionError" in said()
    assert_results_open(["failed", "interrupted"])


@pytest.mark.parametrize(
    "victim", ["controller", *(pytest.param(k, marks=pytest.mark.slow) for k in ("grid", "broker"))]
)
@pytest.mark.slow
def test_a_process_is_killed_under_helics_run(processes, victim):
    launch(processes, "helics run")
    under_way()
    processes.with_argument(victim).kill()
    processes.all_end_within(15)
    # The runner kills those after the victim in its list at once, so no log may have the word of a killed grid.
    assert f"{victim} was killed" in said().replace("'", "") or victim == "grid"
    assert_results_open(["failed", "interrupted"])
    assert re.search(f"{victim}('| federate)? was killed", rtopf.load_results("out").summary["cause"])


@pytest.mark.parametrize("victim", ["controller", "broker"])
@pytest.mark.slow
def test_a_process_is_killed_under_a_plain_broker(processes, victim):
    commands = federation(port := free_port()) | {"broker": f"{plain_broker()} -f2 --port={port}"}
    started = launch(processes, "by hand", commands)
    under_way()
    started.pop(victim).kill()
    for name in started.keys() - {"broker"}:
        assert processes.finish(name, 15)[0] == 1
    assert "was killed" in said() or "contact with the broker" in said()
    assert_results_open(["failed"])


@pytest.mark.slow
def test_rtopf_run_is_killed(processes):
    process = launch(processes, "rtopf run")
    under_way()
    process.kill()
    processes.all_end_within(15)
    assert_results_open(["interrupted"])


@pytest.mark.parametrize("how", ["helics run", "rtopf run"])
@pytest.mark.slow
def test_ctrl_c(processes, how):
    process = launch(processes, how)
    under_way()
    os.killpg(process.pid, signal.SIGINT)
    processes.all_end_within(15)
    assert how == "helics run" or processes.finish("all")[0] == 1  # the runner's own status is HELICS's affair
    assert_results_open(["interrupted"])


@pytest.mark.parametrize(
    ("absent", "cause"), [("controller", "a federate never joined"), ("broker", "no zmq broker took")]
)
@pytest.mark.slow
def test_a_member_never_starts(processes, absent, cause):
    commands = federation(federation={"join_timeout_s": 3})
    del commands[absent]
    launch(processes, "helics run", commands)
    wait_until(lambda: cause in said())
    processes.all_end_within(15)
    assert processes.finish("all")[0] != 0
    assert not Path("out/summary.json").exists() or rtopf.load_results("out").summary["status"] != "completed"


def test_the_port_is_taken(processes):
    with socket.create_server(("127.0.0.1", port := free_port())):
        launch(processes, "helics run", port=port)
        assert processes.finish("all")[0] != 0
        processes.all_end_within(15)
    assert f"port {port} is taken" in said()


@pytest.mark.parametrize("how", ["helics run", "rtopf run"])
@pytest.mark.slow
def test_the_results_folder_cannot_be_made(processes, how):
    Path("out").write_text("a file")
    launch(processes, how)
    assert processes.finish("all")[0] != 0
    processes.all_end_within(15)
    assert "the results folder cannot be written" in said()


def test_the_results_folder_fails_during_the_run(processes):
    launch(processes, "rtopf run")
    under_way()
    shutil.move("out/traces", "elsewhere")
    assert processes.finish("all", 15)[0] == 1
    assert "the results cannot be written" in said()
    assert rtopf.load_results("out").summary["status"] == "failed"


@pytest.mark.slow
def test_a_second_start_leaves_the_first_run_unharmed(processes):
    launch(processes, "helics run")
    under_way()
    processes.start("second", "helics run --path runner.json")
    assert processes.finish("second")[0] != 0
    assert "is already running" in said()
    done = steps_written("out")
    wait_until(lambda: steps_written("out") > done + 300)
    assert rtopf.load_results("out").summary["status"] == "running"


@pytest.mark.slow
def test_the_others_wait_for_a_federate_that_is_still_loading(processes):
    Path("slow.py").write_text("import time\ntime.sleep(15)\n" + RAISES)
    settings = {"controller": {"method": "slow.py:Fragile"}, "time": {"duration_s": 12}}
    commands = federation(federation={"join_timeout_s": 4}, **settings)
    commands["broker"] += " --join-timeout 4"
    for name, command in commands.items():
        processes.start(name, command)
    outcomes = {name: processes.finish(name) for name in commands}
    assert [status for status, _ in outcomes.values()] == [0, 0, 0]
    assert all("'controller', still loading" in outcomes[name][1] for name in ("grid", "broker"))
