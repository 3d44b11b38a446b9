"""`rtopf check`, `rtopf opf` and `rtopf profile`: what the inputs say, without a run."""

import json
import textwrap
from typing import Any

import click

from federates.cli import options


@click.command()
@options.scenario
@options.settings
@options.as_json
def check(scenario: str, settings: dict[str, Any], as_json: bool) -> None:
    """Validate all inputs, and say what would be simulated and controlled.

    With --json, print the order of the arrays in messages instead.
    """
    from rtopf.scenario.load import load_scenario

    loaded = load_scenario(scenario, settings)
    from federates.launch.check import check

    layout, lines = check(loaded)
    if as_json:
        click.echo(json.dumps(layout))
        return
    for label, text in lines:
        indents = {"initial_indent": f"{label:<12}", "subsequent_indent": " " * 12}
        click.echo(textwrap.fill(text, 110, break_long_words=False, break_on_hyphens=False, **indents))  # type: ignore[arg-type]


@click.command()
@click.argument("network")
@options.as_json
def opf(network: str, as_json: bool) -> None:
    """Solve one AC OPF with hard limits."""
    from rtopf.opf.single import solve_network

    solution = solve_network(network)
    for note in solution["notes"]:
        click.echo(f"Assumed: {note}", err=True)
    for warning in solution["warnings"]:
        click.echo(f"Warning: {warning}", err=True)
    if as_json:
        click.echo(json.dumps(solution))
        return
    click.echo(f"Objective {solution['objective']:.8g} ({solution['objective_unit']})")
    click.echo(f"Voltages  {min(solution['vm_pu']):.4f} to {max(solution['vm_pu']):.4f} pu\n")
    click.echo(f"{'device':<16}{'bus':>8}{'p_mw':>14}{'q_mvar':>14}")
    for name, bus, p_mw, q_mvar in zip(
        *(solution[key] for key in ("device_ids", "device_bus", "p_mw", "q_mvar")), strict=True
    ):
        click.echo(f"{name:<16}{bus:>8}{p_mw:>14.4f}{q_mvar:>14.4f}")


@click.command()
@click.argument("file")
@click.option("--column", metavar="NAME", help="Any unique part of the value column's header, or #3 for the third.")
@click.option("--select", metavar="ZONE", multiple=True, help="In a long-form table, a zone to add up. Repeats.")
@click.option("--sheet", metavar="NAME", help="The Excel sheet.")
@click.option("--date-order", "--date_order", type=click.Choice(["dmy", "mdy", "ymd"]), help="Settles 01/02/2020.")
@click.option("--decimal", type=click.Choice([".", ","]), help="Settles 1.234.")
@click.option("--timezone", metavar="ZONE", help="The zone of times without one, such as Europe/Berlin.")
@click.option("--hours", type=click.Choice(["beginning", "ending"]), help="Whether hour 6 begins or ends at 06:00.")
@click.option(
    "--interval-s",
    "--interval_s",
    type=click.FloatRange(0, 1e9, min_open=True),
    help="The time between rows that have no times.",
)
@click.option(
    "--max-gap-s", "--max_gap_s", type=click.FloatRange(0, 1e12, min_open=True), help="The longest gap to interpolate."
)
def profile(select: tuple[str, ...], **keys: Any) -> None:
    """Print a profile as it is read, as CSV: seconds from its first sample, and the value."""
    from rtopf.readers.timeseries.reader import read_series
    from rtopf.scenario.sections.profiles import SeriesFile

    series = read_series(SeriesFile(select=list(select) or None, **keys), "--")
    first = series.instant[0]
    for warning in series.notes + series.check_gaps(first, series.instant[-1], keys["max_gap_s"], "--"):
        click.echo(f"Warning: {warning}", err=True)
    rows = zip((series.instant - first).round(6).tolist(), series.filled.tolist(), strict=True)
    click.echo("\n".join(["time_s,value", *(f"{time_s:.15g},{value:.15g}" for time_s, value in rows)]))
