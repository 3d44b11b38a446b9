"""A controller's failure, put down to its own file and line."""

import contextlib
import inspect
import traceback
from collections.abc import Iterator

import numpy as np

from rtopf.control.protocol import Controller
from rtopf.errors import RtopfError, RunError, cause
from rtopf.signals import Layout, Setpoints


def _home(controller: Controller, method: str) -> tuple[str, int]:
    code = getattr(inspect.unwrap(getattr(controller, method)), "__code__", None)
    return (code.co_filename, code.co_firstlineno) if code else (type(controller).__name__, 1)


@contextlib.contextmanager
def blamed(controller: Controller, method: str, time_s: float) -> Iterator[None]:
    """The line is the last of its own file, and not that of a library which it called."""
    try:
        yield
    except RtopfError:
        raise
    except (Exception, SystemExit) as error:  # it is the user's code
        file, line = _home(controller, method)
        lines = [at for frame, at in traceback.walk_tb(error.__traceback__) if frame.f_code.co_filename == file]
        place = f"{file}, line {[line, *lines][-1]}"
        raise RunError(f"at {time_s:g} s the controller failed: {cause(error)} ({place}).") from error


def checked(setpoints: object, controller: Controller, layout: Layout, time_s: float) -> Setpoints:
    """A copy of what it returned."""

    def refuse(what: str) -> RunError:
        file, line = _home(controller, "step")
        return RunError(f"at {time_s:g} s the controller{what} (step in {file}, line {line}).")

    if not isinstance(setpoints, Setpoints):
        raise refuse(f" returned {type(setpoints).__name__}, not Setpoints or None")
    arrays, count = {}, len(layout.device_ids)
    for name in ("p_mw", "q_mvar", "vm_pu"):
        wanted, values = f"'s {name} is not one finite number for each of the {count} devices", getattr(setpoints, name)
        try:
            arrays[name] = values = np.asarray(values).astype(float, casting="same_kind")
        except (TypeError, ValueError):
            raise refuse(f"{wanted}: it holds something other than real numbers") from None
        if values.shape != (count,):
            raise refuse(f"{wanted}: its shape is {values.shape}")
        if len(bad := np.flatnonzero(~np.isfinite(values))):
            raise refuse(f"{wanted}: that of {layout.device_ids[bad[0]]} is {values[bad[0]]}")
    return Setpoints(**arrays)
