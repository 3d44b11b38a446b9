"""Getting points run: validated first, their optima shared, in parallel, and never twice."""

import contextlib
import json
import os
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from federates.preflight import prepare
from federates.runtime.supervisor import stoppable
from federates.sweeps.cluster import ClusterPool
from federates.sweeps.local import LocalPool
from federates.sweeps.plan import Point
from federates.sweeps.store import Store
from rtopf.control.methods import make_controller
from rtopf.errors import InputError, RtopfError, RunError, cause


class Runner:
    def __init__(self, store: Store, pool: LocalPool | ClusterPool, progress: bool):
        self.store, self._pool, self._progress = store, pool, progress
        self.points: list[Point] = []
        """All that have been asked for."""

    def run(self, points: Sequence[Point]) -> pd.DataFrame:
        """Their table. A failure is a row in it."""
        self.points += points
        missing = {point.key: point for point in points if self.store.summary(point) is None}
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
                        self.store.causes[point.key] = cause(error)
                    bar.update()
        finally:
            bar.close()
            threads.shutdown(wait=False, cancel_futures=True)
            self.store.write_table("sweep.csv", self.store.table(self.points))
        return self.store.table(points)

    def _solve_optima(self, point: Point) -> None:
        if self.store.optima(point) is None:
            self.store.keep_optima(point, self._pool.optima(point))

    def _run(self, point: Point, solving: Future) -> None:
        solving.result()
        scratch, optima = self.store.scratch(), self.store.optima(point)
        assert optima is not None
        self._pool.run(point, scratch, optima)
        self.store.keep(point, scratch)


@contextlib.contextmanager
def running(
    points: Sequence[Point], out: str | os.PathLike[str], jobs: int | None, scheduler: str | None, progress: bool
) -> Iterator[Runner]:
    """A runner, once `points` are known to be valid."""
    if jobs is not None and jobs < 1:
        raise InputError("jobs must be 1 or more.")
    store = Store(Path(out))
    _validate([point for point in points if store.summary(point) is None])
    with stoppable(), contextlib.closing(ClusterPool(scheduler, jobs) if scheduler else LocalPool(jobs)) as pool:
        store.claim()
        try:
            yield Runner(store, pool, progress)
        except OSError as error:
            raise RunError(f"{out}: cannot be written ({error.strerror}). Free some space.") from None
        finally:
            store.release()


def _validate(points: Sequence[Point]) -> None:
    """What `rtopf check` does. Points that differ only in what cannot make a check fail share it."""
    checked = set()
    for point in points:
        scenario, settings = point.scenario, point.scenario.controller
        data = scenario.model_dump(mode="json", exclude={"seed", "links", "slow_opf", "controller"})
        own = [settings.method, settings.options] if ":" in settings.method else []
        traces = [scenario.links.of(name).trace for name in ("uplink", "downlink", "reset")]
        signature = json.dumps([data, own, settings.limits, settings.margin, traces], default=repr)
        if signature not in checked:
            checked.add(signature)
            try:
                make_controller(prepare(scenario).model, scenario)
            except InputError as error:
                raise InputError(f"at {point.label}: {error}") from None
