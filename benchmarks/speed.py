"""The speed table of docs/performance.md. Each ratio's two sides are measured in this one run.

    python benchmarks/speed.py [--release ENVIRONMENT] [PART ...]

It needs the `benchmark` extra. Without --release, it installs release 1.0.0 from this clone's history.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from rtopf.runs.worker import ONE_THREAD

os.environ.update(ONE_THREAD)  # before numpy loads

RELEASE = "8bc5af4"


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


def studies(release: Path | None) -> None:
    from commands import default_study, run
    from trials import network_file

    with tempfile.TemporaryDirectory() as scratch:
        if release is None:
            subprocess.run([sys.executable, "-m", "venv", release := Path(scratch)], check=True)
            url = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{RELEASE}"
            subprocess.run([release / "bin" / "pip", "install", "--quiet", url], check=True)
        ours, theirs = map(default_study, both := (Path(sys.prefix), release))
        row("the default study, whole", ours.seconds, "release 1.0.0", theirs.seconds, "s")
        row("its results", ours.stored_mb, "release 1.0.0", theirs.stored_mb, "MB")
        ours, theirs = (run(each, large(network_file("1354_pegase"), 300)) for each in both)
        row("300 steps of `newton`, case1354, whole", ours.seconds, "release 1.0.0", theirs.seconds, "s")


def large(network: str, steps: int) -> dict:
    return {"network": network, "controller.method": "newton", "time.duration_s": 6 * steps}


def sizes(_) -> None:
    from commands import run
    from trials import network_file

    for buses in (9241, 13659):
        found = run(Path(sys.prefix), large(network_file(f"{buses}_pegase"), 100))
        gaps = "mean gap {gap_mean_pct:.2g}%, largest {gap_peak_pct:.2g}%".format(**found.summary)
        row(f"100 steps of `newton`, case{buses}, whole; {gaps}", found.seconds, "the time simulated", 600, "s")


def lengths(_) -> None:
    from commands import run

    short, long = (run(Path(sys.prefix), {"time.step_s": 21600 / steps}) for steps in (1200, 12_000))
    row("1200 steps, time", short.seconds, "12000 steps", long.seconds, "s")
    row("1200 steps, peak memory", short.memory_mb, "12000 steps", long.memory_mb, "MB")


def main() -> None:
    parts = {part.__name__: part for part in (updates, steps, environment, studies, sizes, lengths)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "part", nargs="*", type=lambda name: parts.get(name) or parser.error(f"no part {name}"), help=", ".join(parts)
    )
    parser.add_argument("--release", type=Path, help="a virtual environment that has release 1.0.0")
    given = parser.parse_args()
    print("| work | takes | beside | takes | ratio |\n|---|---|---|---|---|")
    for part in given.part or parts.values():
        part(given.release and given.release.absolute())


if __name__ == "__main__":
    main()
