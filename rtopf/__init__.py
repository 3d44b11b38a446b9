"""Real-time AC optimal power flow: the power-system library.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rtopf.errors import InputError, RtopfError, RunError

if TYPE_CHECKING:
    from rtopf.control.model import Flow, Model, Sensitivities
    from rtopf.control.protocol import Controller, Tick
    from rtopf.runs.results import Results, load_results
    from rtopf.signals import Layout, Measurement, Setpoints

__version__ = "1.2.0"
__all__ = [
    "Controller",
    "Flow",
    "InputError",
    "Layout",
    "Measurement",
    "Model",
    "Results",
    "RtopfError",
    "RunError",
    "Sensitivities",
    "Setpoints",
    "Tick",
    "load_results",
]

# Imported on first use, so that `rtopf --help` loads neither numpy nor pandas.
_HOMES = {
    "Controller": "control.protocol",
    "Tick": "control.protocol",
    "Model": "control.model",
    "Flow": "control.model",
    "Sensitivities": "control.model",
    "Results": "runs.results",
    "load_results": "runs.results",
    "Layout": "signals",
    "Measurement": "signals",
    "Setpoints": "signals",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtopf' has no attribute {name!r}")
    return getattr(import_module(f"rtopf.{_HOMES[name]}"), name)
