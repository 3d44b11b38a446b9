"""The files of one run. docs/results.md describes the format."""

import itertools
import json
import re
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from rtopf.errors import InputError
from rtopf.files import write_atomically

FORMAT_VERSION = 3


class Folder:
    def __init__(self, path: Path):
        self.path = path
        self.summary, self.steps, self.events = path / "summary.json", path / "steps.csv", path / "events.csv"
        self.segments, self.scenario = path / "segments.csv", path / "scenario.yaml"
        self.estimates, self.areas = path / "estimates.csv", path / "areas.csv"
        self.margins = path / "margins"
        self.pending = path / "pending"
        """What the evaluation needs, until it is finished."""
        self.start = self.pending / "start.npz"
        self.network = path / "network.json"
        self.layout = path / "layout.json"
        self.traces, self.optima, self.report = path / "traces", path / "optima", path / "report.html"

    @classmethod
    def create(cls, out: Path | None, name: str) -> "Folder":
        """`out`, which must hold nothing; without it, a new folder under results/."""
        stem = Path("results", f"{re.sub(r'[^A-Za-z0-9_.-]+', '_', name)}-{datetime.now():%Y%m%d-%H%M%S}")
        numbered = (Path(f"{stem}-{k}" if k > 1 else stem) for k in itertools.count(1))
        for path in numbered if out is None else [out]:
            folder = cls(path.absolute())
            try:
                path.mkdir(parents=True, exist_ok=True)
                if not any(path.iterdir()):
                    folder.traces.mkdir()  # of two runs that start at once, only one can
                    folder.optima.mkdir()
                    folder.pending.mkdir()
                    return folder
            except OSError as error:
                if not folder.traces.exists():
                    raise InputError(
                        f"{path}: the results folder cannot be written ({error.strerror}). Choose another with --out."
                    ) from None
        raise InputError(f"{out}: the folder is not empty, and results are never overwritten. Choose a new one.")

    def lock(self) -> FileLock:
        """Held for as long as the run is alive."""
        return FileLock(self.path / ".lock", thread_local=False)

    def is_live(self) -> bool:
        try:
            with self.lock().acquire(timeout=0):
                return False
        except Timeout:
            return True
        except OSError:  # a read-only copy
            return False

    def read_summary(self) -> dict[str, Any]:
        try:
            summary = json.loads(self.summary.read_bytes())
            version = int(summary["format_version"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.path}: no readable summary.json. Give the folder of one run.") from None
        if version > FORMAT_VERSION:
            raise InputError(f"{self.path}: results format {version} is newer than this rtopf reads. Upgrade rtopf.")
        return summary

    def present_summary(self) -> dict[str, Any]:
        """A run whose process is gone is no longer running."""
        summary = self.read_summary()
        if summary["status"] == "running" and not self.is_live():
            summary = self.read_summary()  # it may have ended just now
            if summary["status"] == "running":
                summary |= {"status": "interrupted", "cause": "the grid federate was killed."}
        return summary

    def write_summary(self, summary: Mapping[str, Any]) -> None:
        write_atomically(self.summary, json.dumps(summary, indent=2, allow_nan=False) + "\n")
