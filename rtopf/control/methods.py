"""From `controller.method` to a controller."""

import importlib
import importlib.util
import sys
from collections.abc import Callable
from pathlib import Path

from rtopf.control.gradient import ProjectedGradient
from rtopf.control.hold import Hold
from rtopf.control.lbfgsb import Lbfgsb
from rtopf.control.model import Model
from rtopf.control.newton import Newton
from rtopf.control.protocol import Controller
from rtopf.errors import InputError, cause
from rtopf.problem.objective import Problem
from rtopf.scenario.schema import Scenario

_BUILT_IN: dict[str, Callable[[Model], Controller]] = {
    "lbfgsb": Lbfgsb,
    "newton": Newton,
    "gradient": ProjectedGradient,
    "hold": Hold,
}


def make_controller(problem: Problem, scenario: Scenario) -> Controller:
    method = scenario.controller.method
    if method in _BUILT_IN:
        return _BUILT_IN[method](Model(problem, scenario))
    home, _, name = method.rpartition(":")
    try:
        controller = getattr(_import(home), name)(**scenario.controller.options)
    except Exception as error:  # it is the user's code
        raise InputError(
            f"controller.method: cannot make {method} ({cause(error)}). Check the path and controller.options."
        ) from error
    return checked(controller, f"controller.method: {method}")


def checked(controller: Controller, label: str) -> Controller:
    if isinstance(controller, type):
        raise InputError(f"{label} is a class. Pass an instance of it.")
    for name in ("start", "step"):
        if not callable(getattr(controller, name, None)):
            raise InputError(f"{label} has no method '{name}'. A controller has start(layout) and step(tick).")
    return controller


def _import(home: str) -> object:
    if not home.endswith(".py"):
        if "" not in sys.path:
            sys.path.append("")  # the working directory, as `python -m` has it
        return importlib.import_module(home)
    spec = importlib.util.spec_from_file_location(f"rtopf_user_{Path(home).stem}", home)
    assert spec is not None and spec.loader is not None  # every .py path has both
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module
