"""`rtopf report`: evaluating and drawing a stored run again, from its folder alone."""

from pathlib import Path

from rtopf.errors import InputError
from rtopf.evaluation.optima import Optima
from rtopf.report.run_page import write_report
from rtopf.results import Results, evaluated, load_results, save
from rtopf.scenario.load import load_scenario
from rtopf.store.folder import Folder, chunks


def reevaluate(path: Path) -> Results:
    stored = load_results(path)
    folder = Folder(stored.path)
    if stored.summary["status"] == "running":
        raise InputError(f"{path}: this run is still going. Wait until it ends.")
    done = {int(step) for chunk in chunks(folder.optima) for step in chunk["step"]}
    wanted = {int(step) for chunk in chunks(folder.traces) for step in chunk["evaluated_step"]}
    try:
        if wanted - done:
            from rtopf.study import Study

            optima = Optima(Study(load_scenario(folder.scenario, {"network": str(folder.network)})).problem)
            for file in sorted(folder.traces.glob("[0-9]*.npz")):
                optima.solve_chunk(folder, file.name, done)
        results = evaluated(folder, stored.summary)
        write_report(results)
        save(results)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Copy it to a folder that can.") from None
    return results
