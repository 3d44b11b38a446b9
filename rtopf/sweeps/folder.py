"""A sweep's folder: the finished runs and the optima, each under its fingerprint, and the tables."""

import contextlib
import shutil
import uuid
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from rtopf.errors import InputError
from rtopf.evaluation.summary import LABELS
from rtopf.files import as_text, write_atomically
from rtopf.store.chunks import Arrays, write_chunk
from rtopf.store.folder import Folder
from rtopf.sweeps.plan import Point, in_a_cell

_MARK = ".rtopf-sweep"
FIGURE_FORMATS = ("pdf", "png")


class SweepFolder:
    def __init__(self, path: Path):
        """Writes nothing until `claim`."""
        self.path = path.absolute()
        self.causes: dict[str, str] = {}
        """Why a point's run failed, by the point's key."""
        self._lock = FileLock(self.path / _MARK / "lock", thread_local=False)
        self._unfinished = self.path / _MARK / "unfinished"
        if self.path.is_dir() and any(self.path.iterdir()) and not self.is_one(self.path):
            raise InputError(f"{path}: the folder holds something other than a sweep. Choose a new one.")

    @staticmethod
    def is_one(path: Path) -> bool:
        return (path / _MARK).is_dir()

    def state(self) -> tuple[bool, str, bool]:
        """Whether it is running, a sentence on it, and whether it has failed."""
        with contextlib.suppress(OSError):  # a read-only copy
            try:
                self._lock.acquire(timeout=0)
            except Timeout:
                return True, f"Running, with {len(list(self.path.glob('runs/*')))} runs ended.", False
            self._lock.release()
        table = self.path / "sweep.csv"
        counts = pd.read_csv(table).status.value_counts() if table.exists() else pd.Series()
        text = ", ".join(f"{count} {status}" for status, count in counts.items())
        if not (self.path / "report.html").exists():
            return False, f"It was cut short{f' ({text})' * bool(text)}. The same command resumes it.", True
        return False, f"Runs: {text}. Report: {self.path / 'report.html'}", set(counts.index) != {"completed"}

    def claim(self) -> None:
        """Take the folder, and clear what an earlier command left that is not a result of a run."""
        try:
            (self.path / _MARK).mkdir(parents=True, exist_ok=True)
            self._lock.acquire(timeout=0.2)  # `state` holds it for a moment
            shutil.rmtree(self._unfinished, ignore_errors=True)
            for name in ("runs", "optima"):
                (self.path / name).mkdir(exist_ok=True)
            figures = [f"{stem}.{suffix}" for stem in ("response", "map") for suffix in FIGURE_FORMATS]
            for name in ("sweep.csv", "margins.csv", "report.html", *figures):
                (self.path / name).unlink(missing_ok=True)
        except Timeout:
            raise InputError(f"{self.path}: another sweep is running there. Let it finish.") from None
        except OSError as error:
            raise InputError(
                f"{self.path}: cannot be written ({error.strerror}). Choose another folder with --out."
            ) from None

    def release(self) -> None:
        self._lock.release()

    def run_folder(self, point: Point) -> Path:
        return self.path / "runs" / point.key

    def summary(self, point: Point) -> dict[str, Any] | None:
        """Of the point's run, if it has completed."""
        try:
            summary = Folder(self.run_folder(point)).read_summary()
        except InputError:
            return None
        return summary if summary.get("status") == "completed" else None

    def scratch(self) -> Path:
        """Where a run is written until it ends, so that a kill leaves no half run among the others."""
        return self._unfinished / uuid.uuid4().hex

    def keep(self, point: Point, scratch: Path) -> None:
        shutil.rmtree(self.run_folder(point), ignore_errors=True)  # an earlier, failed try
        scratch.rename(self.run_folder(point))

    def optima(self, point: Point) -> Arrays | None:
        if not (path := self.path / "optima" / f"{point.optima_key}.npz").exists():
            return None
        with np.load(path) as arrays:
            return dict(arrays)

    def keep_optima(self, point: Point, optima: Arrays) -> None:
        write_chunk(self.path / "optima" / f"{point.optima_key}.npz", optima)

    def table(self, points: Sequence[Point]) -> pd.DataFrame:
        """A row a point. Only a completed run has figures."""
        rows = []
        for point in points:
            summary, cause = self.summary(point) or {}, self.causes.get(point.key)
            row = {k: in_a_cell(v) for k, v in point.values.items()}
            row |= {"status": summary.get("status") or ("failed" if cause else "not run"), "cause": cause or ""}
            row |= {key: np.nan if summary.get(key) is None else summary[key] for key in LABELS}
            rows.append(row | {"folder": f"runs/{point.key}" if self.run_folder(point).exists() else ""})
        return pd.DataFrame(rows)

    def write_table(self, name: str, table: pd.DataFrame) -> None:
        safe = table.map(lambda cell: as_text(cell) if isinstance(cell, str) else cell)
        write_atomically(self.path / name, safe.to_csv(index=False, lineterminator="\n"))
