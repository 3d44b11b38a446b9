"""One HTML page that needs no other file and no network. All text is escaped."""

import base64
import gzip
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader

from rtopf.files import write_atomically
from rtopf.report.chart import ALARM, COLOURS
from rtopf.report.verdict import Answer


@dataclass(frozen=True)
class Link:
    text: str
    target: str


@dataclass(frozen=True)
class Section:
    title: str
    text: str = ""
    figure: Any = None
    """A `Chart` or a `NetworkMap`, which the browser draws, or a matplotlib figure."""
    header: list[str] = field(default_factory=list)
    rows: list[list[str | Link]] = field(default_factory=list)
    items: list[str] = field(default_factory=list)
    code: str = ""

    @property
    def is_drawn(self) -> bool:
        return hasattr(self.figure, "for_browser")


def write_page(
    path: Path, title: str, lead: list[str], alerts: list[str], sections: list[Section], answers: Sequence[Answer] = ()
) -> None:
    """It opens with the `answers`, and then the sentences `lead`."""
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, trim_blocks=True)
    environment.filters["png"] = _png
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    drawn = [section.figure.for_browser() for section in sections if section.is_drawn]
    page = environment.get_template("page.html").render(
        title=title, answers=answers, lead=lead, alerts=alerts, sections=sections,
        library=_plotly() if drawn else "",
        data={"figures": drawn, "colours": COLOURS, "alarm": ALARM},
    )  # fmt: skip
    write_atomically(path, page)


@cache
def _plotly() -> str:
    """plotly.js, at a third of its size. The browser unpacks it."""
    source = (resources.files("plotly") / "package_data" / "plotly.min.js").read_bytes()
    return base64.b64encode(gzip.compress(source, 5, mtime=0)).decode()


def _png(figure: Any) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=150)
    return base64.b64encode(buffer.getvalue()).decode()
