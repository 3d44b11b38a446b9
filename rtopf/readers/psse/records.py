"""A PSS/E `.raw` file of version 29 to 35 as sections of records, whose fields have their manual's names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtopf.errors import InputError

VERSIONS = range(29, 36)
_FIELD = re.compile(r"""\s*('(?:[^']|'[^\s,/])*'|"(?:[^"]|"")*"|[^\s,/]*)\s*(,|/.*)?""")
_SECTIONS = (
    "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area", "two-terminal DC",
    "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone", "transfer", "owner", "FACTS",
    "switched shunt", "GNE", "induction machine",
)  # fmt: skip
_SINCE = {"fixed shunt": 31, "GNE": 32, "induction machine": 33, "switching device": 34}
_LINES = {"two-terminal DC": 3, "VSC DC": 3}


@dataclass(frozen=True)
class Line:
    number: int
    fields: list[str]

    def get(self, names: str, **defaults: float) -> dict[str, float]:
        """The fields as numbers. `_` skips one. An empty field is its default, or else 0."""
        values = {}
        for name, text in zip(names.split(), self.fields + [""] * len(names), strict=False):
            if name != "_":
                try:
                    values[name] = float(text) if text else defaults.get(name, 0.0)
                except ValueError:
                    values[name] = np.nan
                if not np.isfinite(values[name]):
                    raise InputError(
                        f"line {self.number}: {name.upper()} is '{text[:20]}', which is no number. Correct it."
                    )
        return values


Record = list[Line]


def read_sections(text: str) -> tuple[int, float, dict[str, list[Record]]]:
    """The version, the base in MVA, and the records. Sections that the file stops short of are empty."""
    texts = [(k + 1, line) for k, line in enumerate(text.rstrip().split("\n")) if not line.startswith("@!")] or [
        (1, "")
    ]
    body = [_split(*line) for line in texts[3:]]
    if len(filled := [line for line in body if any(line.fields)]) < 2 / 3 * len(body):
        body = filled  # otherwise an empty line within a record has all its defaults
    head = (first := _split(*texts[0])).get("ic sbase rev", sbase=100)
    version = int(head["rev"]) or _unstated_version(texts[0][1], filled)
    if version not in VERSIONS or head["ic"]:
        raise InputError(
            f"line {first.number}: this is no whole PSS/E case of version {VERSIONS[0]} to {VERSIONS[-1]}. "
            "In PSS/E, save it as a .raw file of version 33."
        )
    if version >= 34 and filled and not re.fullmatch(r"[1-9]\d*", filled[0].fields[0]):  # the solver's settings
        body = body[next((k + 1 for k, line in enumerate(body) if line.fields[0] == "0"), len(body)) :]
    order = [name for name in _SECTIONS if version >= _SINCE.get(name, 0)]
    if version <= 30:
        order.insert(order.index("VSC DC") + 1, order.pop(order.index("switched shunt")))
    lines, sections = iter(body), {name: list[Record]() for name in _SECTIONS}
    for name in order:
        for line in (line for line in lines if any(line.fields)):
            if line.fields[0].upper() == "Q":
                return version, head["sbase"], sections
            if line.fields[0] == "0":
                break
            sections[name].append(_record(name, line, lines))
        else:
            if order.index(name) <= order.index("switched shunt"):
                raise InputError(f"it ends within the {name} data, with no line 'Q'. Is the file cut short?")
    return version, head["sbase"], sections


def _unstated_version(first: str, body: list[Line]) -> int:
    """From the first line's comment, or else from the buses: up to version 30 they have a shunt, and 11 fields."""
    if named := re.search(r"PSS\S{0,5}E[- ]+(\d\d)", first, re.IGNORECASE):
        return int(named[1])
    return 30 if body and len("\n".join(body[0].fields).rstrip().split("\n")) in (10, 11) else 33


def _split(number: int, text: str) -> Line:
    fields, at = [], 0
    while at < len(text.rstrip()):
        match = _FIELD.match(text, at)
        assert match is not None
        fields.append(match[1])
        at = match.end()
    return Line(number, fields or [""])


def _record(section: str, first: Line, lines: Iterator[Line]) -> Record:
    count = _LINES.get(section, 1)
    if section == "transformer":
        count = 5 if first.get("_ _ k")["k"] else 4
    elif section == "multi-terminal DC":
        count += int(sum(first.get("_ nconv ndcbs ndcln").values()))
    record = [first, *(line for _, line in zip(range(count - 1), lines, strict=False))]
    if len(record) < count:
        raise InputError(f"line {first.number}: this {section} record is cut short.")
    return record
