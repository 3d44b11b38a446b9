"""A PSS/E `.raw` file of version 32 to 35 as sections of records, whose fields have their manual's names."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from rtopf.errors import InputError

VERSIONS = (32, 33, 34, 35)
_FIELD = re.compile(r"""\s*('[^']*'|"[^"]*"|[^\s,/]*)\s*(,|/.*)?""")
_SECTIONS = (
    "bus", "load", "fixed shunt", "generator", "branch", "switching device", "transformer", "area", "two-terminal DC",
    "VSC DC", "impedance correction", "multi-terminal DC", "multi-section line", "zone", "transfer", "owner", "FACTS",
    "switched shunt", "GNE", "induction machine",
)  # fmt: skip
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
    texts = [(k + 1, line) for k, line in enumerate(text.split("\n")) if not line.startswith("@!")]
    first = _split(*texts[0]) if texts else Line(1, [])
    head = first.get("ic sbase rev", sbase=100)
    if head["rev"] not in VERSIONS or head["ic"]:
        raise InputError(
            f"line {first.number}: this is no whole PSS/E case of version {VERSIONS[0]} to {VERSIONS[-1]}. "
            "In PSS/E, save it as a .raw file of version 33."
        )
    version, body = int(head["rev"]), [_split(*line) for line in texts[3:] if line[1].strip()]
    if version >= 34 and body and not re.fullmatch(r"[1-9]\d*", body[0].fields[0]):  # the solver's settings come first
        body = body[next((k + 1 for k, line in enumerate(body) if line.fields[0] == "0"), len(body)) :]
    lines, sections = iter(body), {name: list[Record]() for name in _SECTIONS}
    for name in _SECTIONS:
        if (name == "switching device" and version < 34) or (name == "induction machine" and version < 33):
            continue
        for line in lines:
            if line.fields[0].upper() == "Q":
                return version, head["sbase"], sections
            if line.fields[0] == "0":
                break
            sections[name].append(_record(name, line, lines))
        else:
            if _SECTIONS.index(name) <= _SECTIONS.index("switched shunt"):
                raise InputError(f"it ends within the {name} data, with no line 'Q'. Is the file cut short?")
    return version, head["sbase"], sections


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
