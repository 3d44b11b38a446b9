"""`rtopf sweep` and `rtopf margin`."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from federates.cli import options
from rtopf.errors import RunError

if TYPE_CHECKING:
    import pandas as pd


def _variations(_: click.Context, __: click.Parameter, texts: Sequence[str]) -> dict[str, list[Any]]:
    from rtopf.sweeps.plan import parse_variations

    return parse_variations(texts)


def _shared(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed((
        options.scenario,
        click.option("--vary", multiple=True, metavar="KEY=a,b,c", callback=_variations, help="Values. Repeats."),
        options.settings,
        click.option("--seeds", type=click.IntRange(1), default=1, show_default=True, help="How many seeds."),
        click.option("--jobs", type=click.IntRange(1), help="Runs at a time. Default: one a core."),
        click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
        click.option("--out", type=options.FOLDER, metavar="DIR", required=True, help="The same folder resumes."),
    )):  # fmt: skip
        command = option(command)
    return command


@click.command()
@_shared
def sweep(scenario: str, vary: dict[str, list[Any]], out: Path, **keys: Any) -> None:
    """Run every combination of some keys' values, and draw the response."""
    from federates.launch.sweeps import sweep
    from rtopf.sweeps import league

    table = sweep(scenario, vary, out=out, progress=True, **keys)
    figures = ["unsolved_steps", "loading_violation_max_pct", "vm_violation_max_pu", "cost_above_optimum_pct"]
    figures += ["gap_time_weighted_pct", "gap_peak_pct"]
    if league.KEY in vary:
        click.echo(textwrap.fill(league.HOW, 120))
        _print(league.league(table, list(vary)), out)
    else:
        _print(table[[*dict.fromkeys([*vary, "seed"]), "status", *figures]], out)
    if len(failed := table[table.status != "completed"]):
        raise RunError(f"{len(failed)} of {len(table)} runs failed, the first because: {failed.cause.iloc[0]}")


@click.command()
@_shared
@click.option("--max-gap", "max_gap_pct", type=float, metavar="PCT", help="The largest time-weighted gap allowed.")
@click.option(
    "--max-peak-gap",
    "max_peak_gap_pct",
    type=float,
    metavar="PCT",
    help="The largest gap allowed at any time.",
)
@click.option(
    "--max-violation", "max_violation_pu", type=float, metavar="PU", help="The largest voltage violation allowed."
)
@click.option("--max-overload", "max_overload_pct", type=float, metavar="POINTS", help="The largest overload allowed.")
@click.option(
    "--max-violation-time", "max_violation_time_pct", type=float, metavar="PERCENT",
    help="The share of the time in which some limit may be passed.",
)  # fmt: skip
@click.option(
    "--max-curtailment", "max_curtailment_pct", type=float, metavar="PERCENT",
    help="The share of the available PV and wind that may be curtailed.",
)  # fmt: skip
@click.option("--key", default="links.delay_s", show_default=True, help="The delay to search.")
@click.option(
    "--up-to", "up_to_s", type=float, default=64, show_default=True, metavar="SECONDS", help="The end of the search."
)
@click.option(
    "--tolerance",
    "tolerance_s",
    type=float,
    default=0.5,
    show_default=True,
    metavar="SECONDS",
    help="The bracket's final width.",
)
def margin(scenario: str, vary: dict[str, list[Any]], out: Path, **keys: Any) -> None:
    """Find the largest delay at which every seed meets the criteria, with no unsolved step."""
    from federates.launch.sweeps import delay_margin
    from rtopf.sweeps.search import FAILED, not_monotone

    table = delay_margin(scenario, vary, out=out, progress=True, **keys)
    _print(table, out)
    for warning in not_monotone(table):
        click.echo(f"Warning: {warning}", err=True)
    if table.limited_by.str.startswith(FAILED).any():
        raise RunError("a run failed, so its margin is unknown. sweep.csv has the cause.")


def _print(table: "pd.DataFrame", out: Path) -> None:
    click.echo(table.to_string(index=False, float_format="{:.4g}".format, na_rep="-"))
    click.echo(f"Report: {out / 'report.html'}")
