"""Real processes on loopback, of which none outlives its test."""

import contextlib
import json
import os
import re
import shlex
import shutil
import subprocess
import time
from pathlib import Path

import psutil

from federates.runtime.ports import is_free
from rtopf.scenario import yaml_text

ROOT = Path(__file__).parents[2]
_WORKER = int(os.environ.get("PYTEST_XDIST_WORKER", "gw0")[2:])
_PORTS = iter(range(10_000 + 3000 * _WORKER, 13_000 + 3000 * _WORKER, 40))


def free_port():
    return next(port for port in _PORTS if all(map(is_free, range(port, port + 20))))


def plain_broker():
    """The binary itself: the `helics_broker` wrapper would leave it behind when killed."""
    import helics

    return shlex.quote(shutil.which("helics_broker", path=Path(helics.__file__).parent / "install" / "bin"))


def write_scenario(name="scenario.yaml", **keys):
    Path(name).write_text(yaml_text.dump({"network": "case9", "slow_opf": {"enabled": False}} | keys))


def write_runner(commands, name="runner.json"):
    federates = [{"name": key, "directory": ".", "exec": command} for key, command in commands.items()]
    Path(name).write_text(json.dumps({"name": "test", "federates": federates}))


def copy_example(name):
    """Into the working directory, on ports of its own."""
    shutil.copytree(ROOT / "examples" / name, ".", dirs_exist_ok=True, ignore=shutil.ignore_patterns("results"))
    for path in Path().glob("*.json"):
        path.write_text(re.sub(r"\b24\d\d\d\b", str(free_port()), path.read_text()))


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.05)
    return found


def steps_written(folder):
    with contextlib.suppress(OSError):
        return json.loads(Path(folder, "summary.json").read_text())["steps"]
    return 0


class Processes:
    """Starts commands, and knows their descendants by a mark in the environment, even once they are orphans."""

    def __init__(self):
        self._mark, self._started = str(Path.cwd()), {}

    def start(self, name, command, **variables):
        with open(f"{name}.out", "w") as log:
            self._started[name] = subprocess.Popen(
                shlex.split(command), stdout=log, stderr=log, stdin=subprocess.DEVNULL, start_new_session=True,
                env=os.environ | {"RTOPF_TEST": self._mark} | variables,
            )  # fmt: skip
        return self._started[name]

    def finish(self, name, seconds=180):
        """Its exit status and output."""
        return self._started[name].wait(seconds), Path(f"{name}.out").read_text()

    def run(self, command):
        """Its output. It must succeed and leave no process behind."""
        self.start("command", command)
        status, output = self.finish("command")
        assert status == 0, output + "".join(path.read_text() for path in Path().glob("*.log"))
        self.all_end_within(5)
        return output

    def alive(self):
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(psutil.Error):
                found += [process] * (process.environ().get("RTOPF_TEST") == self._mark)
        return found

    def with_argument(self, word):
        (process,) = (process for process in self.alive() if word in process.cmdline())
        return process

    def all_end_within(self, seconds):
        wait_until(lambda: not self.alive(), seconds)

    def close(self):
        for process in self.alive():
            with contextlib.suppress(psutil.Error):
                process.kill()
        for process in self._started.values():
            process.wait()
