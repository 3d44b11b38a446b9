"""Importing pandapower without its packages for plots and other kinds of study, which take half of the time."""

import importlib
import importlib.util
import sys
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any

_PUT_OFF = {
    "pandapower": ("plotting", "estimation", "grid_equivalents", "shortcircuit", "timeseries"),
    "matplotlib": ("pyplot",),
}


def import_pandapower_lightly() -> None:
    """For a process of our own. Each package that is put off loads when something in it is first asked for."""
    if _PUT_OFF.keys() & sys.modules:
        return
    waiting: dict[str, dict[str, ModuleType]] = {package: {} for package in _PUT_OFF}
    for package, names in _PUT_OFF.items():
        folders = (found := importlib.util.find_spec(package)) and found.submodule_search_locations
        for name in names:
            if spec := PathFinder.find_spec(f"{package}.{name}", folders or []):
                waiting[package][name] = sys.modules[spec.name] = _waiting(spec)
    for package, modules in waiting.items():
        vars(importlib.import_module(package)).update(modules)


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
