"""An object in a child process that cannot outlive its parent.

`multiprocessing` would import the user's script again in the child, and leave the child behind when the parent is
killed. This one ends when its pipe closes. The pickles pass only between the two processes.
"""

import contextlib
import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from typing import Any

from rtopf.errors import RtopfError, RunError, cause

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Several BLAS threads in each of several processes only fight over the cores."""


class WorkerDied(RunError):
    pass


class Worker:
    def __init__(self, factory: Callable[..., object], *arguments: object):
        """If the parent dies, the child calls the object's `orphaned` method, where it has one."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        self._send((factory, arguments))

    def tell(self, method: str, *arguments: object) -> None:
        """Call a method without waiting. Its error, if any, is raised by the next `ask`."""
        self._send((method, arguments, False))

    def ask(self, method: str, *arguments: object) -> Any:
        self._send((method, arguments, True))
        assert self._process.stdout is not None
        try:
            answer = pickle.load(self._process.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            raise WorkerDied(f"a worker process ended with status {self._process.wait()}.") from None
        if isinstance(answer, RtopfError):
            raise answer
        return answer

    def close(self) -> None:
        self._process.kill()
        self._process.wait()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()

    def _send(self, call: object) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError, ValueError):  # `ask` reports a dead child
            # Pickled twice, so that the child's reader imports nothing and never keeps the parent waiting.
            pickle.dump(pickle.dumps(call), self._process.stdin)
            self._process.stdin.flush()


def _serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    hosted: list[object] = []
    built = threading.Event()

    def read() -> None:
        with contextlib.suppress(EOFError, pickle.UnpicklingError):
            while True:
                calls.put(pickle.load(sys.stdin.buffer))
        try:
            if built.wait(5) and hasattr(hosted[0], "orphaned"):
                hosted[0].orphaned()
        finally:
            os._exit(1)

    threading.Thread(target=read, daemon=True).start()
    factory, arguments = pickle.loads(calls.get())
    hosted.append(factory(*arguments))
    built.set()
    failure = None
    while True:
        method, arguments, wanted = pickle.loads(calls.get())
        try:
            answer = failure or getattr(hosted[0], method)(*arguments)
        except KeyboardInterrupt:  # a run heeds Ctrl-C by itself, and has said so in its results
            os._exit(1)
        except Exception as error:
            answer = failure = error if isinstance(error, RtopfError) else RunError(cause(error))
        if wanted:
            pickle.dump(answer, answers)
            answers.flush()
            failure = None


if __name__ == "__main__":
    _serve()
