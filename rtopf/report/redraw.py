"""`rtopf report`: drawing stored runs, alone or side by side."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from rtopf.errors import InputError
from rtopf.report.comparison import write_comparison
from rtopf.report.page import Section
from rtopf.report.run_page import write_report
from rtopf.runs.reevaluate import finished
from rtopf.runs.results import Results


def redraw(path: Path, figures: str | None = None) -> Results:
    """`figures` is a file format in which to save those too."""
    with _writing(path):
        results = finished(path)
        _save_figures(write_report(results), results.path / "figures", figures)
    return results


def compare(paths: list[Path], page: Path, figures: str | None) -> tuple[list[str], list[str]]:
    """Returns the verdict and the alerts. The figures go into a folder of the page's name."""

    if page.suffix != ".html":
        raise InputError(f"--out {page}: the comparison is one page. End its name with .html.")
    with _writing(page):
        sections, lead, alerts = write_comparison([finished(path) for path in paths], page)
        _save_figures(sections, page.with_suffix(""), figures)
    return lead, alerts


def _save_figures(sections: list[Section], folder: Path, suffix: str | None) -> None:
    if suffix:
        from rtopf.report.print_figures import save_figures

        save_figures(sections, folder, suffix)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Use a folder that can.") from None
