"""One clock-driven HELICS federate.

Event-driven federates can hang under HELICS's default time coordinator, so this one asks for explicit times and
is never interrupted.
"""

import contextlib
import itertools
import time
from collections.abc import Callable, Iterator
from typing import Any

import helics as h

from federates.runtime import fragments
from federates.runtime.connection import Connection
from rtopf.errors import InputError, RunError, listing
from rtopf.scenario.schema import Federation

_CENSUS_S = 1.0
_NO_BROKER = ("unable to connect", "unable to register", "not connect", "timed out", "timeout")


class Session:
    def __init__(self, role: str, connection: Connection, federation: Federation):
        self.role, self.name, self.connection, self.federation = role, connection.name, connection, federation
        self.endpoints = {key: federation.prefix + name for key, name in federation.endpoints}
        self.time_s = 0.0
        self.members: list[str] = []
        """The names of all federates, once they have joined."""
        self.waiting: tuple[str, float] | None = None
        """What it is blocked on ("broker", "federates" or "grant"), and since when."""
        self.stopped = False
        """Set from another thread, to end the loop at its next wait."""
        self.federate: Any = None
        self._core: Any = None
        self._owners: dict[str, int] = {}
        self._census_at = 0.0
        self._numbers, self._assembler = itertools.count(), fragments.Assembler()

    def connect(self) -> None:
        """Register with the broker, which may not have started yet."""
        with self._waiting_for("broker"):
            while self.federate is None and not self.stopped:
                try:
                    self.federate = h.helicsCreateCombinationFederateFromConfig(self.connection.helics_config())
                except h.HelicsException as error:
                    if not any(sign in str(error).lower() for sign in _NO_BROKER):
                        raise RunError(
                            f"HELICS refused the federate '{self.name}': {error}. Check its config."
                        ) from None
                    time.sleep(0.2)
        self._core = h.helicsFederateGetCore(self.federate)
        self._endpoint, self._log = (self._register(self.endpoints[key]) for key in (self.role, f"{self.role}_log"))

    def start(self, needs: str | None = None, initialised: Callable[[], None] = lambda: None) -> None:
        """Wait for the other federates, and begin at time 0."""
        with self._waiting_for("federates"):
            h.helicsFederateEnterInitializingMode(self.federate)
            found = {item["name"]: item["parent"] for item in self._ask("endpoint_details")["endpoints"]}
            self._owners = {key: found[name] for key, name in self.endpoints.items() if name in found}
            self.members = self._ask("federates")
            if needs and needs not in self._owners:
                raise InputError(
                    f"federation.endpoints.{needs}: no federate has the endpoint '{self.endpoints[needs]}'. There are: "
                    f"{listing(found)}. Correct the name or federation.prefix, or the broker's number of federates."
                )
            initialised()
            h.helicsFederateEnterExecutingMode(self.federate)

    def has(self, key: str) -> bool:
        """Whether one of `endpoints` belongs to a federate that has not left."""
        return key in self._owners

    def advance(self, time_s: float) -> None:
        with self._waiting_for("grant"):
            granted = h.helicsFederateRequestTime(self.federate, time_s)
            if abs(granted - time_s) > 4e-7:
                raise RunError(f"HELICS granted {granted:g} s in place of {time_s:g} s: the federation has ended.")
            self.time_s = time_s
            if time.monotonic() > self._census_at:
                self._census()

    def send(self, receiver: str, data: bytes, arrival_s: float, log: bool = False) -> None:
        pieces: Any = [data]
        if self.connection.small_messages and len(data) > fragments.LARGEST_BYTES:
            if not log and self.federation.encoding == "json":
                self.refuse_size(f"a JSON message of {len(data)} bytes")
            pieces = fragments.split(data, next(self._numbers))
        for piece in pieces:
            endpoint = self._log if log else self._endpoint
            h.helicsEndpointSendBytesToAt(endpoint, piece, self.endpoints[receiver], max(arrival_s, self.time_s))

    def receive(self, log: bool = False) -> Iterator[tuple[float, bytes]]:
        """Time stamp and content of everything delivered so far."""
        endpoint = self._log if log else self._endpoint
        while h.helicsEndpointHasMessage(endpoint):
            message = h.helicsEndpointGetMessage(endpoint)
            stamp_s, data = h.helicsMessageGetTime(message), h.helicsMessageGetBytes(message)
            if fragments.is_piece(data):
                data = self._assembler.add(h.helicsMessageGetOriginalSource(message), data)
            del message  # the wrapper frees it, which must happen while its federate lives
            if data is not None:
                yield stamp_s, data

    def refuse_size(self, what: str) -> None:
        raise InputError(
            f"{what} would hang a {self.connection.core_type} broker. Use zmq, or give --maxsize=16000000 to the "
            "broker and to every federate's core (--core-init)."
        )

    def joined(self) -> list[str]:
        return self._ask("federates")

    def raise_global_error(self, cause: str) -> None:
        """Stop every federate: after a plain exception they would carry on, and end as if all were well."""
        if self._core is not None:
            with contextlib.suppress(h.HelicsException):
                h.helicsCoreGlobalError(self._core, -29, cause[:1000].encode())

    def close(self) -> None:
        if self.federate is not None:
            with contextlib.suppress(h.HelicsException):
                h.helicsFederateDisconnect(self.federate)

    def _register(self, name: str) -> Any:
        """The endpoint, which the user's config may have declared already, for instance to put a filter on it."""
        for k in range(h.helicsFederateGetEndpointCount(self.federate)):
            if h.helicsEndpointGetName(endpoint := h.helicsFederateGetEndpointByIndex(self.federate, k)) == name:
                return endpoint
        return h.helicsFederateRegisterGlobalEndpoint(self.federate, name, "")

    def _ask(self, question: str) -> Any:
        answer = h.helicsQueryCoreExecute(h.helicsCreateQuery("root", question), self._core)
        if isinstance(answer, str) or (isinstance(answer, dict) and "error" in answer):
            raise RunError(f"the broker on {self.connection.address} does not answer. See its log.")
        return answer

    def _census(self) -> None:
        """Forget the endpoints of federates that have left."""
        self._census_at = time.monotonic() + _CENSUS_S
        gone = {f["attributes"]["id"] for f in self._ask("current_state")["federates"] if f["state"] == "disconnected"}
        self._owners = {key: owner for key, owner in self._owners.items() if owner not in gone}

    @contextlib.contextmanager
    def _waiting_for(self, what: str) -> Iterator[None]:
        self.waiting = what, time.monotonic()
        try:
            yield
        finally:
            self.waiting = None
        if self.stopped:
            raise RunError("stopped.")
