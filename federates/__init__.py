"""rtopf's HELICS federates, and the ways to run them.

The names in ``__all__`` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from federates.launch.sweeps import delay_margin, sweep
    from federates.launch.threads import make_env, run
__all__ = ["delay_margin", "make_env", "run", "sweep"]

# Imported on first use, so that `rtopf --help` loads neither HELICS nor pandapower.
_HOMES = {
    "run": "launch.threads",
    "make_env": "launch.threads",
    "sweep": "launch.sweeps",
    "delay_margin": "launch.sweeps",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'federates' has no attribute {name!r}")
    return getattr(import_module(f"federates.{_HOMES[name]}"), name)
