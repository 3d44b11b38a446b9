"""What imports what, and what is public."""

import subprocess
import sys

import pytest

import federates
import rtopf

EVERY_MODULE = "import pkgutil, rtopf; [__import__(m.name) for m in pkgutil.walk_packages(rtopf.__path__, 'rtopf.')]"
CONTROLLER = (
    "from federates.member import _prepare; from rtopf.scenario.load import load_scenario; "
    "_prepare('controller', load_scenario('quickstart'), '', None)"
)
HELP = "from federates.cli import commands; commands.main(['sweep', '--help'], standalone_mode=False)"


@pytest.mark.parametrize(
    ("code", "unwanted"),
    [
        (EVERY_MODULE, {"helics", "federates"}),
        (HELP, {"numpy", "helics", "pydantic"}),
        (CONTROLLER, {"casadi", "jinja2", "rtopf.plant", "rtopf.profiles", "rtopf.results"}),
    ],
    ids=["library", "help", "controller"],
)
def test_imports(code, unwanted):
    loaded = subprocess.check_output([sys.executable, "-c", f"{code}; import sys; print(*sys.modules)"], text=True)
    assert not unwanted & set(loaded.splitlines()[-1].split())


def test_the_released_names_are_there():
    released = {
        rtopf: "Controller InputError Layout Measurement Results RtopfError RunError Setpoints Tick load_results",
        federates: "delay_margin run sweep",
    }
    for package, names in released.items():
        assert [getattr(package, name).__name__ for name in package.__all__] == names.split()
