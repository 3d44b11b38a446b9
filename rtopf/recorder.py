"""Writing a run as it goes, so that a kill loses only the last moments."""

import contextlib
import csv
import json
import platform
import shutil
import threading
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rtopf.arrays import Floats, Mask
from rtopf.errors import RunError
from rtopf.evaluation.estimate_error import EstimateErrors
from rtopf.evaluation.follower import Follower
from rtopf.evaluation.rows import Rows
from rtopf.evaluation.summary import EMPTY
from rtopf.files import as_text
from rtopf.network.read import net_as_json
from rtopf.network.sketch import sketch
from rtopf.plant.segments import Step
from rtopf.results import evaluated, save
from rtopf.scenario import yaml_text
from rtopf.store.chunks import Arrays, packed, write_chunk, write_small_chunk
from rtopf.store.folder import FORMAT_VERSION, Folder
from rtopf.store.tables import AREA_COLUMNS, ESTIMATE_COLUMNS, SEGMENT_COLUMNS, STEP_COLUMNS, append_rows
from rtopf.study import Study
from rtopf.worker import Worker

if TYPE_CHECKING:
    from rtopf.opf.solver import Solution

_PACKAGES = ("rtopf", "helics", "pandapower", "casadi", "numpy", "scipy", "pandas", "nbklu")
_FLUSH_S = 0.5
_BUFFER_VALUES = 100_000
"""Steps times nodes."""


class Recorder:
    def __init__(
        self, folder: Folder, study: Study, metered: Mask, name: str, optima: Arrays | None = None,
        start: "Solution | None" = None,
    ):  # fmt: skip
        """Without `optima`, the run is evaluated as it goes, in another process, from `start`. With them, here at its
        end."""
        self._metered = metered
        self.folder, self._study, self.steps = folder, study, 0
        self._optima, self._every = optima, study.scenario.evaluation.every
        self._outcomes: list[Step] = []
        self._events: list[tuple[float, str, str, Any]] = []
        self._errors = EstimateErrors(study.network, study.scenario.time.step_s)
        self._estimates: list[tuple[float, ...]] = []
        self._standings: list[tuple[Any, ...]] = []
        self._area_columns = (*AREA_COLUMNS, *(f"age_{name}_s" for name in study.areas.names)) if study.areas else ()
        self._chunks, self._writing, self._closed = 0, threading.RLock(), threading.Event()
        self._failure: RunError | None = None
        self.summary: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "status": "running",
            "cause": None,
            "written_by": "controller" if study.scenario.values.measure else "grid",
            "name": name,
            "controller": "absent",
            "objective": "losses" if study.network.costs.losses else "cost",
            **EMPTY,
            "steps_planned": study.scenario.time.steps,
            "warnings": study.warnings,
            "notes": [*study.network.notes, *study.schedule.notes],
            "versions": _versions(),
        }
        self._alive = folder.lock()
        with self._reporting():
            self._alive.acquire()
            self._describe()
            if start and optima is None:
                write_chunk(folder.start, vars(start))
        self._follower = Worker(Follower, study.problem, folder, self._every) if optima is None else None
        threading.Thread(target=self._flush_regularly, daemon=True).start()

    def add(self, outcome: Step) -> None:
        if self._failure:
            raise self._failure
        with self._writing:
            self._outcomes.append(outcome)
            self._errors.keep(outcome)
            self.steps += 1
            if len(self._outcomes) * max(self._study.network.nodes, 100) >= _BUFFER_VALUES:
                self._flush()

    def event(self, federate: str, time_s: float, event: str, value: float | str = "") -> None:
        with self._writing:
            self._events.append((time_s, federate, as_text(event), as_text(value) if isinstance(value, str) else value))

    def estimate(self, time_s: float, values: Floats) -> None:
        with self._writing:
            self._estimates += self._errors.rows(time_s, values)

    def standing(self, federate: str, row: list[float]) -> None:
        """Raises `ValueError` if it is no row of areas.csv."""
        if len(row) != len(self._area_columns) - 1:
            raise ValueError
        with self._writing:
            self._standings.append((row[0], federate, *(f"{value:.6g}" if value == value else "" for value in row[1:])))

    def warn(self, text: str) -> None:
        if text not in self.summary["warnings"]:
            self.summary["warnings"].append(text)

    def name_controller(self, description: str) -> None:
        """Say what closed the loop, which in someone else's federation need not be the scenario's method."""
        self.summary["controller"] = description

    def complete(self) -> None:
        """Wait for the optima, and write the final tables and the report."""
        from rtopf.report.run_page import write_report

        self._close()
        unmet = self._follower.ask("finish") if self._follower else None
        with self._reporting():
            if self._optima is not None:
                from rtopf.evaluation.evaluator import evaluate

                unmet = evaluate(self._study.problem, self.folder, self._every, self._optima)
            if unmet is not None:
                self.warn(
                    f"No point within the limits was found at {unmet * self._study.scenario.time.step_s:g} s, so they "
                    "may be infeasible. The optimum passes them too, and a small gap does not mean that they are "
                    "met. Widen the limits, or add controls."
                )
            results = evaluated(self.folder, self.summary | {"status": "completed"})
            write_report(results)
            save(results)
            shutil.rmtree(self.folder.pending)
        self._release()

    def abandon(self, cause: str, interrupted: bool) -> None:
        """Keep what there is, quickly: a runner may be about to kill this process."""
        self.summary |= {"status": "interrupted" if interrupted else "failed", "cause": cause}
        with contextlib.suppress(RunError, OSError):
            self._close()
        with contextlib.suppress(OSError):
            self.folder.write_summary(self.summary)
            save(evaluated(self.folder, self.summary))
        self._release()

    def _close(self) -> None:
        with self._writing:
            try:
                self._estimates += self._errors.remaining()
                self._flush()
            finally:
                self._closed.set()

    def _release(self) -> None:
        if self._follower:
            self._follower.close()
        self._alive.release()

    def _describe(self) -> None:
        folder, study, buses = self.folder, self._study, self._study.network.buses
        layout = vars(study.network.layout) | {
            "all_bus_ids": study.net.bus.index.tolist(),
            "battery_ids": [study.network.devices.names[k] for k in study.network.batteries.device],
            "vm_min_pu": buses.vm_min.tolist(),
            "vm_max_pu": buses.vm_max.tolist(),
        }
        layout |= sketch(study.network, study.net) | {"metered": self._metered.tolist()}
        if study.areas:
            layout |= study.areas.layout()
            folder.areas.write_text(",".join(self._area_columns) + "\n", encoding="utf-8")
        folder.layout.write_text(json.dumps(layout), encoding="utf-8")
        folder.scenario.write_text(yaml_text.dump(study.scenario.as_dict()), encoding="utf-8")
        folder.network.write_text(net_as_json(study.net), encoding="utf-8")
        for path, columns in (
            (folder.steps, STEP_COLUMNS),
            (folder.segments, SEGMENT_COLUMNS),
            (folder.estimates, ESTIMATE_COLUMNS),
        ):
            path.write_text(",".join(columns) + "\n", encoding="utf-8")
        folder.events.write_text("time_s,federate,event,value\n", encoding="utf-8")
        folder.write_summary(self.summary)

    def _flush_regularly(self) -> None:
        began = time.monotonic()
        while not self._closed.wait(max(_FLUSH_S, (time.monotonic() - began) / 100)):
            try:
                with self._writing:
                    self._flush()
            except RunError as error:
                self._failure = error
                return

    def _flush(self) -> None:
        if self._failure:
            raise self._failure
        if self._closed.is_set():
            return
        outcomes, events, self._outcomes, self._events = self._outcomes, self._events, [], []
        with self._reporting():
            tables: dict[Path, list[Any]] = {
                self.folder.events: events,
                self.folder.estimates: self._estimates,
                self.folder.areas: self._standings,
            }
            for path in filter(tables.get, tables):
                with path.open("a", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerows(tables[path])
            self._estimates, self._standings = [], []
            if not outcomes:
                return
            scenario, folder, name = self._study.scenario, self.folder, f"{self._chunks:06d}.npz"
            with np.errstate(invalid="ignore"):
                rows = Rows(outcomes, self._study.problem, scenario.time.step_s)
                kept, areas = [scenario.evaluation.keeps(k) for k in rows.number], self._study.areas
                traces = rows.traces(kept) | rows.worst_states() | (rows.tie_flows(kept, areas.ties) if areas else {})
                write_small_chunk(folder.traces / name, traces)
                if self._every:
                    write_chunk(folder.pending / name, packed(rows.evidence()))
                self._chunks += 1
                append_rows(folder.segments, rows.segments(), SEGMENT_COLUMNS)
                append_rows(folder.steps, columns := rows.steps(), STEP_COLUMNS)
            self.summary["steps"] += len(outcomes)
            self.summary["unsolved_steps"] += int((~columns["solved"]).sum())
            self.folder.write_summary(self.summary)
        if self._follower and self._every:
            self._follower.tell("take", name)

    @contextlib.contextmanager
    def _reporting(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise RunError(
                f"{self.folder.path}: the results cannot be written ({error.strerror or error}). "
                "Free some space, or choose another folder with --out."
            ) from None


def _versions() -> dict[str, str]:
    versions = {"python": platform.python_version()}
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
