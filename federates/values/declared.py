"""Publications and inputs that the federate's HELICS config has declared, which the scenario's values then use."""

import re
from collections.abc import Sequence
from typing import Any

import helics as h

from federates.runtime.session import Session

_TARGETS = re.compile("(source_?)?targets?|source_?publications?", re.IGNORECASE)


def _publications(session: Session) -> list[Any]:
    count = h.helicsFederateGetPublicationCount(session.federate)
    return [h.helicsFederateGetPublicationByIndex(session.federate, k) for k in range(count)]


def _inputs(session: Session) -> list[Any]:
    count = h.helicsFederateGetInputCount(session.federate)
    return [h.helicsFederateGetInputByIndex(session.federate, k) for k in range(count)]


def input_names(session: Session) -> list[str]:
    return [h.helicsInputGetName(each) for each in _inputs(session)]


def _local(session: Session, name: str) -> str:
    """Without the federate's name and separator, which HELICS puts before a local one."""
    return (
        name[len(session.name) + 1 :]
        if name.startswith(session.name) and not name[len(session.name) :][:1].isalnum()
        else name
    )


def entry_of(session: Session, name: str, target: str = "") -> dict[str, Any]:
    """The config's own words on an interface, for the options that HELICS does not give back."""
    config = session.connection.rest
    config = config | (config["interfaces"] if isinstance(config.get("interfaces"), dict) else {})
    for section in ("inputs", "publications", "subscriptions"):
        wanted = {target} if section == "subscriptions" else {name, _local(session, name)}
        for entry in config.get(section, ()):
            if {entry.get("key"), entry.get("name"), *targets_of(entry) * (section == "subscriptions")} & wanted:
                return entry
    return {}


def targets_of(entry: dict[str, Any]) -> list[str]:
    """In the order in which they are written, under any of HELICS's spellings."""
    given = (value for key, value in entry.items() if _TARGETS.fullmatch(key))
    return [name for value in given for name in (value if isinstance(value, list) else [value])]


def _aliased(session: Session, named: dict[str, Any]) -> dict[str, Any]:
    """Also by each one's local name and alias."""
    others = {
        other: handle
        for name, handle in named.items()
        for other in (_local(session, name), entry_of(session, name).get("alias"))
        if other and other != name
    }
    return others | named


def declared_publication(session: Session, key: str) -> Any:
    named = {h.helicsPublicationGetName(each): each for each in _publications(session)}
    others = {name: each for name, each in _aliased(session, named).items() if name not in named}
    return named.get(session.federation.prefix + key) or others.get(key)


def declared_input(session: Session, key: str, taken: Sequence[str]) -> Any:
    """By its name, or else by its target. Each serves one value, so that none takes another's update."""
    named = {name: each for each in _inputs(session) if (name := h.helicsInputGetName(each)) not in taken}
    return ({h.helicsInputGetTarget(each): each for each in named.values()} | _aliased(session, named)).get(key)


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
