"""Which of our processes on this host use which broker, known without asking HELICS.

A second federate of the same name would eject the first from its federation, so it must be stopped before it
connects. And a lock that falls free shows at once that its process was killed.
"""

import contextlib
import hashlib
import os
import tempfile
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from filelock import FileLock, Timeout

from rtopf.errors import RunError

BROKER = "the broker"
_WORD_S = 5
"""A shorter wait is usual, and needs no word."""
_LOOK_S = 0.45
"""A look at a lock takes milliseconds from the run. `helics run` kills the grid a second after another fails."""
_TURN_S = 5
"""Only a process that is paused takes so long to look at a lock."""


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


class Presence:
    """A lock, and beside it a note: empty while the process runs, the cause if it fails, gone if it ends well."""

    def __init__(self, address: str, name: str):
        self.address, self.name = address, name
        folder = Path(tempfile.gettempdir(), f"rtopf-{os.getuid() if hasattr(os, 'getuid') else 'locks'}")
        self._note = folder / _digest(f"{address} {name}")
        self._loading = folder / f"{_digest(address)}-{self._note.name}.loading"
        self._lock = FileLock(self._note.with_suffix(".lock"), thread_local=False)
        self._turn = FileLock(self._note.with_suffix(".turn"), timeout=_TURN_S)
        """To look at a lock is to take it for a moment. Two that looked at once would take each other for its owner,
        and then an earlier run's note for this one's."""

    def claim(self) -> None:
        try:
            self._note.parent.mkdir(mode=0o700, exist_ok=True)
            with self._turn.acquire(poll_interval=0.001):
                self._lock.acquire(timeout=0.2)
                self._note.write_bytes(b"")
            self._loading.write_bytes(self.name.encode())
        except Timeout:
            raise RunError(
                f"{self._label} is already running on {self.address}. Let it finish, or use another port or name."
            ) from None
        except OSError as error:
            raise RunError(f"{self._note.parent}: cannot be written ({error.strerror}). Set TMPDIR.") from None

    def loaded(self) -> None:
        """From its claim until now, the others wait for it."""
        with contextlib.suppress(OSError):
            self._loading.unlink()

    def others_loading(self) -> list[str]:
        found = []
        for path in self._loading.parent.glob(f"{_digest(self.address)}-*.loading"):
            with contextlib.suppress(OSError):
                other = Presence(self.address, path.read_bytes().decode())
                found += [other._label] * (other.name != self.name and other.is_running())
        return sorted(found)

    def release(self, cause: str | None = None) -> None:
        if self._lock.is_locked:
            self.loaded()
            with contextlib.suppress(OSError):
                self._note.unlink() if cause is None else self._note.write_bytes(cause.encode())
            self._lock.release()

    def is_running(self) -> bool:
        with contextlib.suppress(OSError), self._turn.acquire(poll_interval=0.001):
            return self._is_locked()
        return False

    def _is_locked(self) -> bool:
        try:
            with self._lock.acquire(timeout=0):
                return False
        except OSError as error:
            return isinstance(error, Timeout)

    def failure(self) -> str | None:
        """For another process that was seen running: why it has stopped, unless all is well."""
        try:
            if self._is_locked():
                return None
            cause = self._note.read_bytes().decode()
        except OSError:
            return None
        if not cause:
            return f"{self._label} was killed."
        return cause if cause.startswith(("the federate '", BROKER)) else f"{self._label} stopped: {cause}"

    @property
    def _label(self) -> str:
        return self.name if self.name == BROKER else f"the federate '{self.name}'"


class Neighbours:
    """The other members of a federation that are our own processes on this host."""

    def __init__(self, own: Presence):
        self._own = own
        self._seen: dict[str, Presence] = {}
        self._next_word_at, self._said, self._next_look_at = time.monotonic() + _WORD_S, "", 0.0

    def loading(self, tell: Callable[[str], None]) -> list[str]:
        """Those that are alive and have not yet come to join. It says who they are."""
        if (names := self._own.others_loading()) and time.monotonic() > self._next_word_at:
            self._next_word_at, text = time.monotonic() + _WORD_S, f"Waiting for {' and '.join(names)}, still loading."
            if text != self._said:
                tell(text)
            self._said = text
        return names

    def meet(self, names: Iterable[str]) -> None:
        for name in {BROKER, *names} - {self._own.name, *self._seen}:
            if (other := Presence(self._own.address, name)).is_running():
                self._seen = self._seen | {name: other}

    def failure(self, now: bool = False) -> str | None:
        """Unless it is wanted `now`, most calls give None unseen."""
        if not now and time.monotonic() < self._next_look_at:
            return None
        self._next_look_at = time.monotonic() + _LOOK_S
        causes = [cause for other in self._seen.values() if (cause := other.failure())]
        return min(causes, key=len, default=None)
