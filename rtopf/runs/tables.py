"""A run's tables and traces, which are buffered, and appended to in batches."""

import csv
import itertools
from pathlib import Path
from typing import Any

import numpy as np

from rtopf.evaluation.rows import Rows
from rtopf.plant.segments import Step
from rtopf.store.chunks import packed, write_chunk, write_small_chunk
from rtopf.store.folder import Folder
from rtopf.store.tables import AREA_COLUMNS, ESTIMATE_COLUMNS, EVENT_COLUMNS, SEGMENT_COLUMNS, STEP_COLUMNS, append_rows
from rtopf.study import Study

_BUFFER_VALUES = 50_000
"""Steps times nodes. Each takes about 700 bytes, which is the memory that a long run needs beyond a short one's."""


class Tables:
    def __init__(self, folder: Folder, study: Study):
        self._folder, self._study, self._chunks = folder, study, 0
        self._margin_files = itertools.count()
        self.columns: dict[Path, tuple[str, ...]] = {
            folder.steps: STEP_COLUMNS,
            folder.segments: SEGMENT_COLUMNS,
            folder.estimates: ESTIMATE_COLUMNS,
            folder.events: EVENT_COLUMNS,
        }
        if study.areas:
            self.columns[folder.areas] = (*AREA_COLUMNS, *(f"age_{name}_s" for name in study.areas.names))
        self.rows: dict[Path, list[Any]] = {path: [] for path in self.columns}
        self.steps: list[Step] = []
        self.margins: list[dict[str, Any]] = []
        self.steps_written = self.unsolved_steps = 0

    def create(self) -> None:
        for path, columns in self.columns.items():
            path.write_text(",".join(columns) + "\n", encoding="utf-8")

    @property
    def is_full(self) -> bool:
        return len(self.steps) * max(self._study.network.nodes, 100) >= _BUFFER_VALUES

    def flush(self) -> str | None:
        """Returns the name of the files of traces and evidence, if there were steps to write."""
        for path, rows in self.rows.items():
            if rows:
                with path.open("a", encoding="utf-8", newline="") as file:
                    csv.writer(file, lineterminator="\n").writerows(rows)
                rows.clear()
        if self.margins:
            self._folder.margins.mkdir(exist_ok=True)
            arrays = {name: np.array([row[name] for row in self.margins]) for name in self.margins[0]}
            write_small_chunk(self._folder.margins / f"{next(self._margin_files):06d}.npz", arrays)
            self.margins = []
        if not self.steps:
            return None
        steps, self.steps, name = self.steps, [], f"{self._chunks:06d}.npz"
        scenario, folder, areas = self._study.scenario, self._folder, self._study.areas
        with np.errstate(invalid="ignore"):
            states = Rows(steps, self._study.problem, scenario.time.step_s)
            kept = [scenario.evaluation.keeps(k) for k in states.number]
            ties = states.tie_flows(kept, areas.ties) if areas else {}
            write_small_chunk(folder.traces / name, states.traces(kept) | states.worst_states() | ties)
            if scenario.evaluation.every:
                write_chunk(folder.pending / name, packed(states.evidence()))
            self._chunks += 1
            append_rows(folder.segments, states.segments(), SEGMENT_COLUMNS)
            append_rows(folder.steps, columns := states.steps(), STEP_COLUMNS)
        self.steps_written += len(steps)
        self.unsolved_steps += int((~columns["solved"]).sum())
        return name
