"""Runs federates' loops in threads, and stays awake to end them.

A HELICS call cannot be interrupted, so signals, time-outs and dead partners need a thread that is not in one.
"""

import contextlib
import logging
import queue
import re
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import helics as h

from federates.runtime.session import Session
from rtopf.errors import RtopfError, RunError, cause, listing

Loop = tuple[Session, Callable[[], None]]
_POLL_S = 0.1
_GRACE_S = 3.0
_SILENCE_S = 2.0
"""After so long a wait, look whether the broker is still there. A paused one keeps its port, and a dead one does
not."""


class Terminated(KeyboardInterrupt):
    pass


class Cancelled(RunError):
    """The caller has ended the run early, and nothing has failed."""


@contextlib.contextmanager
def stoppable() -> Iterator[None]:
    """Make a request to terminate act like Ctrl-C, and Ctrl-C work even where a shell has switched it off."""

    def interrupt(number: int, _: object) -> None:
        raise KeyboardInterrupt if number == signal.SIGINT else Terminated

    main = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, interrupt) for number in (signal.SIGINT, signal.SIGTERM) if main}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler or signal.SIG_DFL)


def explain(error: BaseException) -> str:
    if isinstance(error, KeyboardInterrupt):
        return "told to terminate." if isinstance(error, Terminated) else "interrupted by Ctrl-C."
    return cause(error)


def supervise(loops: Sequence[Loop], watch: Callable[[], None], failed: Callable[[BaseException], None]) -> None:
    """Return when every loop has, or raise the first failure after stopping the whole federation.

    `watch` is called often, and may raise. `failed` is called before HELICS is told, which can take seconds.
    """
    endings: queue.SimpleQueue[BaseException | None] = queue.SimpleQueue()
    halted = threading.Event()
    threads = [threading.Thread(target=_run, args=(*loop, endings, halted), daemon=True) for loop in loops]
    try:
        for thread in threads:
            thread.start()
        running = len(threads)
        while running:
            try:
                ending = endings.get(timeout=_POLL_S)
                running -= 1
            except queue.Empty:
                ending = None
            watch()
            if ending is not None:
                raise ending
            for session, _ in loops:
                _check_patience(session)
    except BaseException as error:
        for session, _ in loops:
            session.stopped = True
        try:
            failed(error)
        finally:
            for session, _ in loops:
                _within(1.0, session.raise_global_error, f"{session.name}: {explain(error)}")
            halted.set()
            deadline = time.monotonic() + _GRACE_S
            for thread in filter(threading.Thread.is_alive, threads):
                thread.join(max(deadline - time.monotonic(), 0))
        raise


def _run(session: Session, loop: Callable[[], None], endings: queue.SimpleQueue, halted: threading.Event) -> None:
    try:
        loop()
    except BaseException as error:
        endings.put(_translated(error, session))
        halted.wait()  # to leave before the global error would look like an orderly end
        session.close()
    else:
        _within(_GRACE_S, session.close)
        endings.put(None)


def _translated(error: BaseException, session: Session) -> BaseException:
    if isinstance(error, RtopfError):
        return error
    if isinstance(error, h.HelicsException):
        text = re.sub(r"^\[-?\d+\] ", "", str(error)).rstrip(".")
        if "lost comm" in text or "lost connection" in text:
            text = f"contact with the broker or a federate was lost ({text}); see which process has died"
        found = RunError(f"the federation stopped at {session.time_s:g} s: {text}.")
    else:
        logging.getLogger("rtopf").debug("the traceback:", exc_info=error)
        found = RunError(f"the {session.role} federate failed at {session.time_s:g} s: {cause(error)}{_place(error)}")
    found.__cause__ = error
    return found


def _place(error: BaseException) -> str:
    frame = error.__traceback__
    while frame and frame.tb_next:
        frame = frame.tb_next
    return f" ({frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno})." if frame else "."


def _check_patience(session: Session) -> None:
    if (waiting := session.waiting) is None:
        return
    if time.monotonic() - waiting[1] > _SILENCE_S and session.broker_was_listening and not session.broker_listens():
        raise RunError(f"contact with the broker on {session.connection.address} was lost: it has ended. See its log.")
    key = "stall_timeout_s" if waiting[0] == "grant" else "join_timeout_s"
    if (
        time.monotonic() - max(waiting[1], session.others_loaded_at)
        < (limit_s := getattr(session.federation, key)) + session.ahead_s
    ):
        return
    if waiting[0] == "broker":
        problem = f"no {session.connection.family} broker took '{session.name}' on {session.connection.address}"
        fix = "Start one, check the address, port and core type"
        if session.broker_listens() or session.connection.host_and_port[0] != "localhost":
            fix = "Check the core type, choose a free port for the core itself with localport in the config"
    elif waiting[0] == "federates":
        problem = f"a federate never joined (present: {listing(_within(1.0, session.joined) or [session.name])})"
        fix = "Start it, check the broker's number of federates"
    else:
        problem = f"the federation stalled after {session.time_s:g} s"
        fix = "Look for a federate that is stuck"
    raise RunError(f"{problem}; waited {limit_s:g} s. {fix}, or raise federation.{key}.")


def _within(seconds: float, call: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a HELICS call, or None if it fails or blocks."""
    results = []

    def attempt() -> None:
        with contextlib.suppress(h.HelicsException, RunError):
            results.append(call(*arguments))

    thread = threading.Thread(target=attempt, daemon=True)
    thread.start()
    thread.join(seconds)
    return results[0] if results else None
