"""The speed table of docs/performance.md. Each ratio's two sides are measured in this one run.

    python benchmarks/speed.py [--release ENVIRONMENT] [PART ...]

It needs the `benchmark` extra. Without --release, it installs release 1.1.0 from this clone's history.
"""

import argparse
import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from commands import fill_caches, measured

from rtopf.runs.worker import ONE_THREAD
from rtopf.scenario import yaml_text
from rtopf.scenario.load import load_scenario

os.environ.update(ONE_THREAD)  # before numpy loads

RELEASE, ROOT = "0424eb4", Path(__file__).resolve().parents[1]


def row(work: str, ours: float, beside: str, theirs: float, unit: str = "ms") -> None:
    print(f"| {work} | {ours:.3g} {unit} | {beside} | {theirs:.4g} {unit} | {theirs / ours:.3g} |", flush=True)


def updates(_) -> None:
    from trials import network_file
    from updates import update_ms

    for method, label, network, steps in (
        ("lbfgsb", "case300", "case300", 1200),
        ("newton", "case300", "case300", 1200),
        ("newton", "case2869", network_file("2869_pegase"), 100),
    ):
        ours, warm, hot = update_ms(network, method, steps)
        row(f"`{method}` update, {label}", ours, "warm IPOPT", warm)
        row("the same", ours, "hot IPOPT", hot)


def steps(_) -> None:
    import whole_runs

    for method in ("lbfgsb", "newton"):
        step_ms = whole_runs.federation_ms("ieee300", {"controller.method": method})
        row(f"federation step, `{method}`", step_ms, "`runpp`, then warm IPOPT", whole_runs.pandapower_loop_ms())
    row("messages alone", whole_runs.floor_ms(), "federation step, `newton`", step_ms)
    row("federation step, `newton`", step_ms, "that of `realistic`", whole_runs.federation_ms("realistic", {}))


def environment(_) -> None:
    from whole_runs import environment_ms, federation_ms

    for network in ("case14", "case300"):
        same = "ieee300", {"network": network, "controller.method": "newton"}
        row(f"federation step, `newton`, {network}", federation_ms(*same), "`make_env` step", environment_ms(*same))


@contextlib.contextmanager
def installed(release: Path | None) -> Iterator[tuple[Path, Path]]:
    """This environment, and one with the release."""
    with tempfile.TemporaryDirectory() as scratch:
        if release is None:
            subprocess.run([sys.executable, "-m", "venv", release := Path(scratch)], check=True)
            url = f"rtopf[fast] @ git+{ROOT.as_uri()}@{RELEASE}"
            subprocess.run([release / "bin" / "pip", "install", "--quiet", url], check=True)
        fill_caches(release)
        yield Path(sys.prefix), release


def released(name: str) -> dict:
    """A bundled scenario, as the release has it."""
    return yaml_text.parse(
        subprocess.check_output(["git", "show", f"{RELEASE}:scenarios/{name}.yaml"], cwd=ROOT, text=True), name
    )


def beside_the_release(release: Path | None, work: str, scenario: dict | None, *words: str) -> None:
    with installed(release) as both:
        ours, theirs = measured(*((each, scenario) for each in both), words=words)
        row(work, ours.seconds, "release 1.1.0", theirs.seconds, "s")


def study(release: Path | None) -> None:
    beside_the_release(release, "the default study, whole", None)


def realistic(release: Path | None) -> None:
    beside_the_release(release, "that release's `realistic`, whole", released("realistic"), "run")


def margin(release: Path | None) -> None:
    words = "margin --vary controller.predict=false,true --seeds 2 --max-gap 0.01 --max-violation 0.01 --up-to 512"
    words += " --tolerance 32 --out out"
    beside_the_release(release, "its delay margin", released("realistic"), *words.split())


def large(network: str, steps: int) -> dict:
    return load_scenario(
        "ieee300", {"network": network, "controller.method": "newton", "time.duration_s": 6 * steps}
    ).as_dict()


def sizes(_) -> None:
    from trials import network_file

    for buses in (9241, 13659):
        (found,) = measured((Path(sys.prefix), large(network_file(f"{buses}_pegase"), 100)))
        gaps = "gaps up to {gap_max_pct:.2g}% at the steps' ends, and {gap_peak_pct:.2g}% within".format(
            **found.summary
        )
        row(f"100 steps of `newton`, case{buses}, whole; {gaps}", found.seconds, "the time simulated", 600, "s")


def lengths(_) -> None:
    for name, duration_s, fewer in (("ieee300", 21600, 1200), ("unbalanced", 1800, 300)):
        scenarios = (load_scenario(name, {"time.step_s": duration_s / steps}) for steps in (fewer, 10 * fewer))
        short, long = measured(*((Path(sys.prefix), each.as_dict()) for each in scenarios))
        row(f"`{name}`, {fewer} steps", short.seconds, "ten times the steps", long.seconds, "s")
        row("their peak memory", short.memory_mb, "ten times the steps", long.memory_mb, "MB")


def main() -> None:
    parts = {part.__name__: part for part in (updates, steps, environment, study, realistic, margin, sizes, lengths)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "part", nargs="*", type=lambda name: parts.get(name) or parser.error(f"no part {name}"), help=", ".join(parts)
    )
    parser.add_argument("--release", type=Path, help="a virtual environment that has release 1.1.0")
    given = parser.parse_args()
    fill_caches(Path(sys.prefix))
    print("| work | takes | beside | takes | ratio |\n|---|---|---|---|---|")
    for part in given.part or parts.values():
        part(given.release and given.release.absolute())


if __name__ == "__main__":
    main()
