"""The speed table of docs/performance.md. Each ratio's two sides are measured in this one run.

    python benchmarks/speed.py --large pglib_opf_case2869_pegase.m

Without --large, pandapower's copy of that network stands in.
"""

import argparse
import os

from rtopf.worker import ONE_THREAD

os.environ.update(ONE_THREAD)  # before numpy loads


def row(work: str, ours: float, beside: str, theirs: float, unit: str = "ms") -> None:
    print(f"| {work} | {ours:.4g} {unit} | {beside} | {theirs:.4g} {unit} | {theirs / ours:.3g} |", flush=True)


def main() -> None:
    import whole_runs
    from updates import update_ms

    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--large", default="pandapower:case2869pegase", help="a network of 2869 buses")
    large = parser.parse_args().large
    print("| work | takes | beside | takes | ratio |\n|---|---|---|---|---|")
    ours = {}
    for method, label, network, steps in (
        ("lbfgsb", "case300", "case300", 1200),
        ("newton", "case300", "case300", 1200),
        ("newton", "case2869", large, 200),
    ):
        ours[method, label], ipopt_ms = update_ms(network, method, steps)
        row(f"`{method}` update, {label}", ours[method, label], "warm IPOPT", ipopt_ms)
    row("`newton` update, case300", ours["newton", "case300"], "on case2869", ours["newton", "case2869"])

    loop_ms, floor_ms = whole_runs.pandapower_loop_ms(), whole_runs.floor_ms()
    for method in ("lbfgsb", "newton"):
        step_ms = whole_runs.federation_ms(method)
        row(f"federation step, `{method}`", step_ms, "`runpp`, then warm IPOPT", loop_ms)
        row("messages alone", floor_ms, f"federation step, `{method}`", step_ms)

    short, long = (whole_runs.seconds_and_megabytes(steps) for steps in (1200, 12_000))
    row("1200 steps, time", short[0], "12000 steps", long[0], "s")
    row("1200 steps, peak memory", short[1], "12000 steps", long[1], "MB")


if __name__ == "__main__":
    main()
