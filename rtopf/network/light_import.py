"""Importing pandapower without its packages for plots and other kinds of study, which take half of the time."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

_PUT_OFF = ("plotting", "estimation", "grid_equivalents", "shortcircuit", "timeseries")


def import_pandapower_lightly() -> None:
    """For a process of our own. Each package that is put off loads when something in it is first asked for."""
    if "pandapower" in sys.modules or not (found := importlib.util.find_spec("pandapower")) or not found.origin:
        return
    waiting = {}
    for name in _PUT_OFF:
        path = Path(found.origin).parent / name / "__init__.py"
        if spec := importlib.util.spec_from_file_location(f"pandapower.{name}", path):
            waiting[name] = sys.modules[spec.name] = _waiting(spec)
    vars(importlib.import_module("pandapower")).update(waiting)


def _waiting(spec: ModuleSpec) -> ModuleType:
    module = importlib.util.module_from_spec(spec)

    def load(name: str) -> Any:
        if name.startswith("__") and name != "__all__":
            raise AttributeError(name)
        del vars(module)["__getattr__"]
        assert spec.loader is not None
        spec.loader.exec_module(module)
        return getattr(module, name)

    vars(module)["__getattr__"] = load
    return module
