"""The exceptions that users see, and helpers for their wording."""

from collections.abc import Iterable
from difflib import get_close_matches


class RtopfError(Exception):
    """The root of rtopf's exceptions."""


class InputError(RtopfError):
    """A scenario, network, profile or option cannot be used. Commands exit with status 2."""


class RunError(RtopfError):
    """A run started and could not finish. Commands exit with status 1."""


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known word, or lists them all."""
    words = list(known)
    close = get_close_matches(word.lower(), words, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {listing(words, 20)}."


def listing(items: Iterable[object], most: int = 8) -> str:
    """The first few items, and how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def cause(error: BaseException) -> str:
    """One line for any exception; a foreign one keeps its type's name."""
    if isinstance(error, RtopfError):
        return str(error)
    return f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
