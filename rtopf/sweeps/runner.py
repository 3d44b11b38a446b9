"""Getting points run: validated first, their optima shared, in parallel, and never twice."""

import contextlib
import json
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from rtopf.errors import InputError, RtopfError, RunError, cause
from rtopf.scenario.schema import Scenario
from rtopf.scenario.sections.controller import OPTIMISERS
from rtopf.sweeps.cluster import ClusterPool
from rtopf.sweeps.folder import SweepFolder
from rtopf.sweeps.jobs import RunPoint
from rtopf.sweeps.local import LocalPool
from rtopf.sweeps.plan import Point


class Runner:
    def __init__(self, folder: SweepFolder, pool: LocalPool | ClusterPool, progress: bool):
        self.folder, self._pool, self._progress = folder, pool, progress
        self.points: list[Point] = []
        """All that have been asked for."""

    def run(self, points: Sequence[Point]) -> pd.DataFrame:
        """Their table. A failure is a row in it."""
        self.points += points
        missing = {point.key: point for point in points if self.folder.summary(point) is None}
        sharing = {point.optima_key: point for point in missing.values()}
        threads = ThreadPoolExecutor(self._pool.width)
        bar = tqdm(
            total=len(points), initial=len(points) - len(missing), unit="run", smoothing=0,
            disable=None if self._progress else True,
        )  # fmt: skip
        try:
            # The optima are first in the queue, so a run never waits for one that has not begun.
            optima = {key: threads.submit(self._solve_optima, point) for key, point in sharing.items()}
            runs = {threads.submit(self._run, p, optima[p.optima_key]): p for p in missing.values()}
            while runs:
                for future in wait(runs, timeout=1, return_when=FIRST_COMPLETED).done:
                    point = runs.pop(future)
                    try:
                        future.result()
                    except (RtopfError, OSError) as error:
                        self.folder.causes[point.key] = cause(error)
                    bar.update()
        finally:
            bar.close()
            threads.shutdown(wait=False, cancel_futures=True)
            table = self.folder.table(self.points)
            self.folder.write_table("sweep.csv", table)
        return table.iloc[-len(points) :].reset_index(drop=True)

    def _solve_optima(self, point: Point) -> None:
        if self.folder.optima(point) is None:
            self.folder.keep_optima(point, self._pool.optima(point))

    def _run(self, point: Point, solving: Future) -> None:
        solving.result()
        scratch, optima = self.folder.scratch(), self.folder.optima(point)
        assert optima is not None
        self._pool.run(point, scratch, optima)
        self.folder.keep(point, scratch)


@contextlib.contextmanager
def running(
    points: Sequence[Point], out: str | os.PathLike[str], check: Callable[[Scenario], None], run: RunPoint,
    jobs: int | None, scheduler: str | None, progress: bool,
) -> Iterator[Runner]:  # fmt: skip
    """A runner, once `check` has found `points` valid."""
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be 1 or more.")
    folder = SweepFolder(Path(out))
    _validate([point for point in points if folder.summary(point) is None], check)
    with contextlib.closing(ClusterPool(run, scheduler, jobs) if scheduler else LocalPool(run, jobs)) as pool:
        folder.claim()
        try:
            yield Runner(folder, pool, progress)
        except OSError as error:
            raise RunError(f"{out}: cannot be written ({error.strerror}). Free some space.") from None
        finally:
            folder.release()


def _validate(points: Sequence[Point], check: Callable[[Scenario], None]) -> None:
    """Points that differ only in what cannot make a check fail share it."""
    checked = set()
    for point in points:
        scenario, settings = point.scenario, point.scenario.controller
        data = scenario.model_dump(mode="json", exclude={"seed", "links", "slow_opf", "controller"})
        own = [] if settings.method in OPTIMISERS else [settings.method, settings.options]
        traces = [scenario.links.of(name).trace for name in ("uplink", "downlink", "reset", "peer")]
        groups = [(g.buses, g.devices, g.trace, g.uplink.trace, g.downlink.trace) for g in scenario.links.groups]
        seed = scenario.seed if scenario.meters.faults else None  # it decides which buses have a meter
        signature = json.dumps(
            [data, own, settings.limits, settings.margin, settings.start, settings.areas, traces, groups, seed],
            default=repr,
        )
        if signature not in checked:
            checked.add(signature)
            try:
                check(scenario)
            except InputError as error:
                raise InputError(f"at {point.label}: {error}") from None
