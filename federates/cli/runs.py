"""`rtopf run` and `rtopf report`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from federates.cli import options
from rtopf.network.light_import import import_pandapower_lightly

if TYPE_CHECKING:
    from rtopf.results import Results


@click.command()
@options.scenario
@options.settings
@options.out
def run(scenario: str, settings: dict[str, Any], out: Path | None) -> None:
    """Run the whole federation, and print its summary."""
    from rtopf.scenario.load import load_scenario

    load_scenario(scenario, settings)  # a mistake shows before the slow imports
    import_pandapower_lightly()
    from federates import launch

    print_summary(launch.run(scenario, settings, out=out, progress=True))


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
def report(folder: Path) -> None:
    """Evaluate and draw a finished or interrupted run again."""
    from rtopf.reevaluate import reevaluate

    print_summary(reevaluate(folder))


def print_summary(results: "Results") -> None:
    from rtopf.report import words

    for label, value in words.figures(results.summary):
        click.echo(f"{label:<56}{value:>10}")
    click.echo("\n".join(["", *words.verdict(results.summary)]))
    for alert in words.alerts(results):
        click.echo(f"Warning: {alert}", err=True)
    click.echo(f"Report: {results.path / 'report.html'}")
