"""`rtopf run` and `rtopf report`."""

import shlex
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from federates.cli import options

if TYPE_CHECKING:
    from rtopf.runs.results import Results


@click.command()
@options.scenario
@options.settings
@options.out
@options.everything
def run(scenario: str, settings: dict[str, Any], out: Path | None, everything: bool) -> None:
    """Run the whole federation, and print its summary."""
    from rtopf.scenario.load import load_scenario

    load_scenario(scenario, settings)  # a mistake shows before the slow imports
    options.import_libraries()
    from federates.launch import threads

    print_summary(threads.run(scenario, settings, out=out, progress=True), everything)


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.argument("others", metavar="[DIR]...", nargs=-1, type=options.FOLDER)
@click.option("--figures", type=click.Choice(["pdf", "svg", "png"]), help="Also save each figure as a file.")
@click.option("--out", type=options.FOLDER, metavar="FILE", help="The comparison's page. Default: comparison.html.")
@options.everything
def report(folder: Path, others: tuple[Path, ...], figures: str | None, out: Path | None, everything: bool) -> None:
    """Evaluate and draw a finished or interrupted run again. Given several, compare them."""
    from rtopf.report.redraw import compare, redraw

    if others:
        lead, alerts = compare([folder, *others], out := out or Path("comparison.html"), figures)
        click.echo("\n".join(lead))
        for alert in alerts:
            click.echo(f"Warning: {alert}", err=True)
        click.echo(f"Report: {out.absolute()}")
    elif out:
        raise click.UsageError("--out is for a comparison. One run's report goes into its folder.")
    else:
        print_summary(redraw(folder, figures), everything)
    if figures:
        click.echo(f"Figures: {(out.with_suffix('') if out else folder / 'figures').absolute()}")


def print_summary(results: "Results", everything: bool = False, echo: Callable[..., None] = click.echo) -> None:
    from rtopf.report import words
    from rtopf.report.verdict import as_lines, verdict

    echo("\n".join(as_lines(verdict(results))))
    if everything:
        echo("\n".join(["", *(f"{label:<62}{value:>13}" for label, value in words.figures(results)), ""]))
    for alert in words.alerts(results):
        echo(f"Warning: {alert}", err=True)
    page = results.path / "report.html"
    echo(f"Report: {page}" if page.exists() else f"For a report: rtopf report {shlex.quote(str(results.path))}")
