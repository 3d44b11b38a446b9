"""Publications and inputs that the federate's HELICS config has declared, which the scenario's values then use."""

from collections.abc import Sequence
from typing import Any

import helics as h

from federates.runtime.session import Session


def _publications(session: Session) -> list[Any]:
    count = h.helicsFederateGetPublicationCount(session.federate)
    return [h.helicsFederateGetPublicationByIndex(session.federate, k) for k in range(count)]


def _inputs(session: Session) -> list[Any]:
    count = h.helicsFederateGetInputCount(session.federate)
    return [h.helicsFederateGetInputByIndex(session.federate, k) for k in range(count)]


def _local(session: Session, name: str) -> str:
    """Without the federate's name and separator, which HELICS puts before a local one."""
    return (
        name[len(session.name) + 1 :]
        if name.startswith(session.name) and not name[len(session.name) :][:1].isalnum()
        else name
    )


def declared_publication(session: Session, key: str) -> Any:
    named = {h.helicsPublicationGetName(each): each for each in _publications(session)}
    local = {_local(session, name): each for name, each in named.items() if _local(session, name) != name}
    return named.get(session.federation.prefix + key) or local.get(key)


def declared_input(session: Session, key: str, taken: Sequence[str]) -> Any:
    """By its name, or else by its target. Each serves one value, so that none takes another's update."""
    named = {name: each for each in _inputs(session) if (name := h.helicsInputGetName(each)) not in taken}
    targeted = {h.helicsInputGetTarget(each): each for each in named.values()}
    return (targeted | {_local(session, name): each for name, each in named.items()} | named).get(key)


def warn_of_unused(session: Session, published: Sequence[str], read: Sequence[str]) -> None:
    """`published` and `read` are the HELICS names of those that the scenario uses."""
    for name in map(h.helicsPublicationGetName, _publications(session)):
        if name not in published:
            session.warn(
                f"The config declares the publication '{name}', but no value of the scenario is published on it."
            )
    for each in _inputs(session):
        if (name := h.helicsInputGetName(each)) not in read:
            shown = h.helicsInputGetTarget(each) if name.startswith("_input") else name
            session.warn(f"The config declares the input '{shown}', but no value of the scenario reads it.")
