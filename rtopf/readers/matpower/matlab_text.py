"""The text of a MATLAB file as statements, each a list of tokens."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats
from rtopf.errors import InputError

_NUMBER = r"(?:\d+(?:\.(?![*/^']|\.\.)\d*)?|\.\d+)(?:[eEdD][-+]?\d+)?"
_TOKEN = re.compile(
    rf"(?P<blank>(?:[^\S\n]|\.\.\.[^\n]*\n?|[%#][^\n]*)+)|(?P<number>{_NUMBER})|(?P<name>[A-Za-z]\w*)"
    r"|(?P<sign>\.[*/^']|[=~<>]=|&&|\|\||.)",
    re.DOTALL | re.ASCII,
)
_STRING = re.compile(r"'(?:[^'\n]|'')*'" + r'|"(?:[^"\n]|"")*"')
_COMMENT = re.compile(r"[%#][^\n]*")
_TABLE = re.compile(r"\[((?:[-+0-9.eE \t\n;,]++|Inf|[%#][^\n]*+)*+)\]")
_CLOSING = {"(": ")", "[": "]", "{": "}"}


@dataclass(frozen=True)
class Token:
    kind: str
    """One of number, name, sign, string and table."""
    text: str
    line: int
    spaced: bool
    """Whether a blank comes before it, which within brackets may start another entry."""
    table: Floats | None = None


def statements(text: str) -> Iterator[list[Token]]:
    text, tokens = _without_block_comments(text) + "\n", list[Token]()
    at, line, spaced, opened = 0, 1, False, list[Token]()
    while at < len(text):
        after_value = bool(tokens) and not spaced and (tokens[-1].kind != "sign" or tokens[-1].text in ")]}'")
        table = None
        if not after_value and (match := _STRING.match(text, at)):
            kind = "string"
        elif (match := _TABLE.match(text, at)) and (table := _plain_table(match[1])) is not None:
            kind = "table"
        else:
            match = _TOKEN.match(text, at)
            assert match is not None and match.lastgroup is not None
            kind = match.lastgroup
        token = Token(kind, "[…]" if kind == "table" else match[0], line, spaced, table)
        at, line, spaced = match.end(), line + match[0].count("\n"), kind == "blank"
        if token.text in _CLOSING:
            opened.append(token)
        elif token.text in _CLOSING.values() and (not opened or _CLOSING[opened.pop().text] != token.text):
            raise InputError(f"line {token.line}: this '{token.text}' closes nothing. Correct the brackets.")
        if token.text in (";", ",", "\n") and not opened:
            if tokens:
                yield tokens
            tokens = []
        elif kind != "blank":
            tokens.append(token)
    if opened:
        raise InputError(f"line {opened[0].line}: this '{opened[0].text}' is never closed. Is the file cut short?")


def _without_block_comments(text: str) -> str:
    """Their lines stay, empty."""
    lines, depth = text.split("\n"), 0
    for k, line in enumerate(lines):
        depth += line.strip() in ("%{", "#{")
        if depth:
            lines[k] = ""
            depth -= line.strip() in ("%}", "#}")
    return "\n".join(lines)


def _plain_table(body: str) -> Floats | None:
    """The quick way for a table of numbers alone. None leaves it to the parser."""
    rows = [row.split() for row in _COMMENT.sub("", body).replace(",", " ").replace(";", "\n").split("\n")]
    try:
        return np.array([row for row in rows if row], dtype=float) if any(rows) else None
    except ValueError:
        return None
