"""`rtopf status`."""

import time
from pathlib import Path

import click

from federates.cli import options
from rtopf.errors import RunError

_LOOK_S = 1.0
_START_S = 30
"""How long `--follow` waits for a run that is just starting."""


@click.command()
@click.argument("folder", metavar="[DIR]", type=options.FOLDER, default=".")
@click.option("--follow", "-f", is_flag=True, help="Show its progress until it ends.")
@options.everything
def status(folder: Path, follow: bool, everything: bool) -> None:
    """Show a running or finished run or sweep. It exits 1 if that failed or was cut short.

    DIR is its folder, or a study's, whose newest run is then shown.
    """
    from rtopf.runs.progress import Progress, newest_run
    from rtopf.sweeps.folder import SweepFolder

    if SweepFolder.is_one(folder):
        sweep, said = SweepFolder(folder), ""
        while (state := sweep.state())[0] and follow:
            said = _say(state[1], said)
        if state[2]:
            raise RunError(f"{folder}: {state[1]}")
        click.echo(state[1])
        return

    deadline = time.monotonic() + _START_S * (follow and (folder / "runner.json").exists())
    while time.monotonic() < deadline and not any(folder.glob("results/*/summary.json")):
        time.sleep(_LOOK_S)
    run, progress, said = newest_run(folder), Progress(), ""
    click.echo(f"{run.path}: {run.present_summary()['status']}")
    while (summary := run.present_summary())["status"] == "running":
        if not follow:
            click.echo(progress.sentence(summary))
            return
        said = _say(progress.sentence(summary), said)

    from federates.cli.runs import print_summary
    from rtopf.runs.results import load_results

    print_summary(load_results(run.path), everything)
    if summary["status"] != "completed":
        raise RunError(f"{summary['status']}: {summary['cause']}")


def _say(text: str, said: str) -> str:
    if text != said:
        click.echo(text)
    time.sleep(_LOOK_S)
    return text
