"""`rtopf init`, `rtopf federate` and `rtopf broker`: the parts of a runner file."""

import logging
import shlex
from pathlib import Path
from typing import Any

import click

from federates.cli import options
from federates.cli.runner_output import tell
from federates.runtime.connection import CORE_TYPES, LOG_LEVELS, Connection
from federates.runtime.presence import BROKER, Presence

_PORT = click.IntRange(1, 65534)


@click.command()
@click.argument("folder", metavar="DIR", type=options.FOLDER)
@click.option("--from", "source", default="ieee300", show_default=True, metavar="SCENARIO", help="What to start from.")
def init(folder: Path, source: str) -> None:
    """Write a study folder for `helics run`, on a port of its own."""
    from federates.launch.study_folder import write_study
    from rtopf.scenario.load import load_scenario

    port = write_study(folder, source)
    click.echo(f"Wrote {folder}, on port {port}. Edit its scenario.yaml, then:")
    click.echo(f"  helics run --path {shlex.quote(str(folder / 'runner.json'))}")
    if (settings := load_scenario(source).controller).method == "lbfgsb":
        more = "" if settings.predict else ", and predict: true if the round trip is a step or more"
        click.echo(
            f"It uses lbfgsb, the paper's method. For the closest tracking on any network, set method: newton{more}."
        )


@click.command()
@click.argument("role", type=click.Choice(["grid", "controller", "slow-opf"]))
@options.scenario
@options.settings
@options.out
@click.option("--area", metavar="NAME", help="Which area's controller, if controller.areas makes several.")
@click.option(
    "--config",
    type=options.FOLDER,
    metavar="FILE",
    help="A HELICS federate config, JSON or TOML. The options below override it.",
)
@click.option("--name", help="The federate's name. Default: federation.prefix and the role.")
@click.option("--core-type", "--coretype", "coretype", type=click.Choice(CORE_TYPES[:-1]), help="Default: zmq.")
@click.option("--broker", "--broker-address", metavar="ADDRESS", help="The broker's host. Default: this one.")
@click.option("--port", "--broker-port", "--brokerport", "brokerport", type=_PORT, help="The broker's port.")
@click.option("--core-init", "coreinitstring", metavar="TEXT", help="More options for the HELICS core.")
@click.option("--log-level", "--loglevel", "loglevel", type=click.Choice(LOG_LEVELS), help="Default: warning.")
def federate(
    role: str,
    scenario: str,
    settings: dict[str, Any],
    out: Path | None,
    area: str | None,
    config: Path | None,
    **helics: Any,
) -> None:
    """Run one federate. The grid writes the results, and so does a controller on values alone."""
    from rtopf.scenario.load import load_scenario, scenario_name

    loaded, role = load_scenario(scenario, settings), role.replace("-", "_")
    if area is not None:
        if role != "controller":
            raise click.UsageError("--area is for a controller. Leave it out.")
        role = f"area_{area}"
    connection = Connection.read(loaded.federation.prefix + role, config, **helics)
    logging.getLogger("rtopf").setLevel("DEBUG" if connection.log_level in ("debug", "trace") else "INFO")
    presence = Presence(connection.address, connection.name)
    presence.claim()  # before the slow imports, so that the others wait for them
    options.import_libraries()
    from federates.cli.runs import print_summary
    from federates.launch.process import run_process

    folder = run_process(role, loaded, connection, presence, scenario_name(scenario), out, tell)
    if folder:
        from rtopf.runs.results import load_results

        print_summary(load_results(folder), echo=tell)


@click.command(context_settings={"ignore_unknown_options": True})
@click.option("--federates", "-f", type=click.IntRange(1), required=True, help="How many will join.")
@click.option("--port", type=_PORT, required=True)
@click.option("--core-type", type=click.Choice(["zmq", "zmq_ss", "tcp"]), default="zmq", show_default=True)
@click.option(
    "--listen", default="127.0.0.1", show_default=True, metavar="ADDRESS", help="Anyone who can reach it can join."
)
@click.option(
    "--join-timeout", default=120.0, show_default=True, metavar="SECONDS", help="How long to wait for all to join."
)
@click.argument("more", metavar="[-- HELICS OPTIONS]", nargs=-1, type=click.UNPROCESSED)
def broker(federates: int, port: int, core_type: str, listen: str, join_timeout: float, more: tuple[str, ...]) -> None:
    """Run a HELICS broker that ends with its federation, whatever happens."""
    presence = Presence(Connection(BROKER, core_type, port=port).address, BROKER)
    presence.claim()
    from federates.runtime.broker import run_broker
    from federates.runtime.supervisor import stoppable

    with stoppable():
        run_broker(presence, federates, core_type, port, listen, join_timeout, more)
