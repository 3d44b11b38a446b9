"""All of a federate's inputs: connecting them, reading them, and saying which were never set or were left."""

from collections.abc import Callable, Sequence

from federates.runtime.session import Session
from federates.values.publishers import Directory
from federates.values.source import Source

_LOOKS = 100
"""How often in a run to look whether a silent publisher has left."""


class Sources:
    def __init__(self, sources: Sequence[Source], duration_s: float):
        self.all, self._duration_s, self._look_s = sources, duration_s, 0.0

    def register(self, session: Session) -> list[str]:
        """Returns their HELICS names."""
        self._session = session
        for k, each in enumerate(self.all):
            each.register(session, [other.name for other in self.all[:k]])
        return [each.name for each in self.all]

    def initialise(self) -> None:
        """Take the session into initialising mode, with every input connected."""
        self._session.initialise(meanwhile=(lambda: self._with_directory(Source.connect)) if self.all else None)
        if self.all:
            self._with_directory(Source.check)

    def _with_directory(self, method: Callable[[Source, Directory], None]) -> None:
        directory = Directory(self._session)
        for each in self.all:
            method(each, directory)

    def read(self, reject: Callable[[float, str], None]) -> None:
        now_s = round(self._session.time_s, 5)
        for source in self.all:
            if problem := source.read(now_s):
                reject(now_s, problem)
        silent = [each for source in self.all for each in source.publishers if each.latest_s < now_s < each.left_s]
        if silent and now_s >= self._look_s:
            self._look_s, gone = now_s + self._duration_s / _LOOKS, self._session.departed()
            for each in silent:
                each.left_s = now_s if each.federate in gone else each.left_s

    def close(self, last_step_s: float) -> None:
        warn = self._session.warn
        for source in self.all:
            used = f"so the {'config' if source.has_default else 'scenario'}'s own value was used"
            if not source.publishers:
                warn(f"{source.key} has no publisher, {used}.")
            elif source.latest is None or all(each.latest is None for each in source.publishers):
                warn(f"{source.key} was never set, {used}.")
            for each in source.publishers:
                which = source.key if len(source.publishers) == 1 else f"'{each.name}', for {source.key},"
                if each.latest is None:
                    if any(other.latest is not None for other in source.publishers):
                        warn(f"{which} was never set.")
                elif (left_s := max(each.left_s, each.latest_s)) < last_step_s - 1e-6:
                    warn(
                        f"The publisher of {which} had left by {left_s:g} s. Its last value, of {each.latest_s:g} s, "
                        "held to the end."
                    )
