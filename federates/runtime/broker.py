"""`rtopf broker`: a HELICS broker that ends with its federation.

`helics_broker` is a wrapper that leaves the real broker behind when it is killed, and it waits for ever for a
federate that never starts.
"""

import contextlib
import itertools
import logging
import time
import uuid
from collections.abc import Iterator, Sequence

import helics as h

from federates.runtime.connection import Connection
from federates.runtime.ports import is_free
from federates.runtime.presence import Neighbours, Presence
from federates.runtime.supervisor import explain
from rtopf.errors import InputError, RunError, listing

LIVENESS = "--tick=500ms --timeout=4s"
"""With HELICS's defaults, a dead federate goes unnoticed for half a minute."""


@contextlib.contextmanager
def in_process_broker(federates: int) -> Iterator[str]:
    """The name of a broker that needs no port. Its federates share one core, which saves hand-overs."""
    name = f"rtopf-{uuid.uuid4().hex}"
    broker = h.helicsCreateBroker("inproc", name, f"-f{federates} --loglevel=none")
    try:
        core = h.helicsCreateCore("inproc", f"{name}-core", f"--broker={name} -f{federates} --loglevel=none")
        h.helicsCoreConnect(core)
        yield name
    finally:
        h.helicsBrokerDisconnect(broker)


def convert(requests: Sequence[tuple[float, str, str]]) -> list[float]:
    """What HELICS makes of each value, from one unit into another. It converts only between interfaces."""
    with in_process_broker(1) as broker:
        config = Connection("units", "inproc", broker, log_level="none").helics_config()
        federate, pairs = h.helicsCreateValueFederateFromConfig(config), []
        for k, (_, given, wanted) in enumerate(requests):
            publication = h.helicsFederateRegisterGlobalTypePublication(federate, str(k), "double", given)
            pairs.append((publication, h.helicsFederateRegisterSubscription(federate, str(k), wanted)))
            h.helicsInputSetOption(pairs[-1][1], h.HELICS_HANDLE_OPTION_IGNORE_UNIT_MISMATCH, 1)
        h.helicsFederateEnterExecutingMode(federate)
        for (publication, _), (value, *_) in zip(pairs, requests, strict=True):
            h.helicsPublicationPublishDouble(publication, value)
        h.helicsFederateRequestTime(federate, 1)
        found = [h.helicsInputGetDouble(subscription) for _, subscription in pairs]
        h.helicsFederateDisconnect(federate)
    return found


def run_broker(
    presence: Presence,
    federates: int,
    core_type: str,
    port: int,
    listen: str,
    join_timeout_s: float,
    more: Sequence[str],
) -> None:
    broker = None
    try:
        for needed in range(port, port + (2 if core_type == "zmq" else 1)):
            if not is_free(needed, listen):
                raise RunError(
                    f"port {needed} is taken, or {listen} is no address of this host. "
                    "Give the broker and the federates another --port, or stop the program that has it."
                )
        options = f"-f{federates} --port={port} --local_interface={listen} --terminate_on_error {' '.join(more)}"
        liveness = [option for option in LIVENESS.split() if option.partition("=")[0] not in options]
        try:
            broker = h.helicsCreateBroker(core_type, "", " ".join([options, *liveness]))
        except h.HelicsException as error:
            raise InputError(f"HELICS refused the broker's options '{options}': {error}.") from None
        presence.loaded()
        _watch(broker, Neighbours(presence), federates, join_timeout_s)
    except BaseException as error:
        presence.release(explain(error))
        if broker is not None and h.helicsBrokerIsConnected(broker):
            h.helicsBrokerGlobalError(broker, -29, explain(error).encode())
            h.helicsBrokerWaitForDisconnect(broker, 200)
        raise
    presence.release()


def _watch(broker: object, neighbours: Neighbours, federates: int, join_timeout_s: float) -> None:
    deadline = time.monotonic() + join_timeout_s
    joined: list[str] = []
    query = h.helicsCreateQuery("root", "federates")
    for ended in (h.helicsBrokerWaitForDisconnect(broker, 100) for _ in itertools.count()):
        if len(joined) < federates and isinstance(names := h.helicsQueryBrokerExecute(query, broker), list):
            neighbours.meet(joined := names)
        if ended:
            time.sleep(0.2)  # for a federate that has just been stopped to leave its cause
        if failure := neighbours.failure(now=ended):
            raise RunError(failure)
        if ended:
            return
        if len(joined) < federates and neighbours.loading(logging.getLogger("rtopf").warning):
            deadline = time.monotonic() + join_timeout_s
        if len(joined) < federates and time.monotonic() > deadline:
            raise RunError(
                f"a federate never joined: {len(joined)} of {federates} are present ({listing(joined) or 'none'}) "
                f"after {join_timeout_s:g} s. Start it, or raise the broker's --join-timeout."
            )
