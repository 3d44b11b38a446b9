"""One self-contained HTML page of text, tables and figures. All text is escaped."""

import base64
import io
from dataclasses import dataclass, field
from pathlib import Path

from jinja2 import Environment, PackageLoader
from matplotlib.figure import Figure

from rtopf.files import write_atomically

COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#000000", "#8C6D31", "#7F7F7F")
"""Distinct in colour blindness too."""
ALARM = "#D52B00"


@dataclass(frozen=True)
class Link:
    text: str
    target: str


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Figure | None = None
    header: list[str] = field(default_factory=list)
    rows: list[list[str | Link]] = field(default_factory=list)
    items: list[str] = field(default_factory=list)
    code: str = ""


def write_page(path: Path, title: str, lead: str, alerts: list[str], sections: list[Section]) -> None:
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    environment.filters["png"] = _png
    page = environment.get_template("page.html").render(title=title, lead=lead, alerts=alerts, sections=sections)
    write_atomically(path, page)


def plain(text: object) -> str:
    """Users' text for a figure, where a pair of dollar signs would be read as maths."""
    return str(text).replace("$", r"\$")


def _png(figure: Figure) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return base64.b64encode(buffer.getvalue()).decode()
