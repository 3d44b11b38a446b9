"""`rtopf report`: finishing the evaluation of a stored run and drawing it, from its folder alone."""

import contextlib
import shutil
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path

import numpy as np

from rtopf.errors import InputError
from rtopf.problem.objective import Problem
from rtopf.problem.state import Conditions
from rtopf.report.page import Section
from rtopf.report.run_page import write_report
from rtopf.results import Results, evaluated, load_results, save
from rtopf.scenario.load import load_scenario
from rtopf.store.chunks import chunk_files, chunks, write_chunk
from rtopf.store.folder import Folder


def reevaluate(path: Path, figures: str | None = None) -> Results:
    """`figures` is a file format in which to save those too."""
    with _writing(path):
        results = _finished(path)
        _save_figures(write_report(results), results.path / "figures", figures)
    return results


def compare(paths: list[Path], page: Path, figures: str | None) -> tuple[list[str], list[str]]:
    """Returns the verdict and the alerts. The figures go into a folder of the page's name."""
    from rtopf.report.comparison import write_comparison

    if page.suffix != ".html":
        raise InputError(f"--out {page}: the comparison is one page. End its name with .html.")
    with _writing(page):
        sections, lead, alerts = write_comparison([_finished(path) for path in paths], page)
        _save_figures(sections, page.with_suffix(""), figures)
    return lead, alerts


def _finished(path: Path) -> Results:
    results = load_results(path)
    folder, summary = Folder(results.path), results.summary
    if summary["status"] == "running":
        raise InputError(f"{path}: this run is still going. Wait until it ends.")
    if summary["format_version"] == 1:
        _solve_format_1(folder)
        return evaluated(folder, summary)
    if chunk_files(folder.pending):
        from rtopf.evaluation.evaluator import evaluate

        evaluate(_problem(folder), folder, results.scenario["evaluation"]["every"], {})
        save(results := evaluated(folder, summary))
        shutil.rmtree(folder.pending)
    return results


def _save_figures(sections: list[Section], folder: Path, suffix: str | None) -> None:
    if suffix:
        from rtopf.report.print_figures import save_figures

        save_figures(sections, folder, suffix)


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Use a folder that can.") from None


def _problem(folder: Folder) -> Problem:
    from rtopf.study import Study

    return Study(load_scenario(folder.scenario, {"network": str(folder.network)})).problem


def _solve_format_1(folder: Folder) -> None:
    """Its traces hold the conditions of the sampled steps. Solve those that have no optimum yet."""
    from rtopf.evaluation.objective_parts import controls
    from rtopf.opf.solver import Opf, OpfFailed

    done, opf = [step for chunk in chunks(folder.optima) for step in chunk["step"]], None
    for file, chunk in zip(chunk_files(folder.traces), chunks(folder.traces), strict=True):
        if not len(rows := np.flatnonzero(~np.isin(chunk["evaluated_step"], done))):
            continue
        opf, given = (
            opf or Opf(_problem(folder)),
            {f.name: chunk[f.name] for f in fields(Conditions) if f.name in chunk},
        )
        optimum, best = np.full(len(rows), np.nan), np.full_like(chunk["controls"][rows], np.nan)
        for k, row in enumerate(rows):
            conditions = Conditions(
                **{name: each[row] for name, each in given.items()}, surcharge=0 * given["lower"][row]
            )
            try:
                point = opf.solve(conditions)
            except OpfFailed:
                continue
            optimum[k], best[k] = opf.problem.value(point, conditions), controls(opf.problem, point)
        folder.optima.mkdir(exist_ok=True)
        write_chunk(
            folder.optima / file.name, {"step": chunk["evaluated_step"][rows], "optimum": optimum, "controls": best}
        )
