"""The report's sections on areas."""

import numpy as np
import pandas as pd

from rtopf.report import words
from rtopf.report.chart import line
from rtopf.report.page import Link, Section
from rtopf.report.traces import Traces


def area_sections(traces: Traces) -> list[Section]:
    areas, ties, statuses = traces.layout["areas"], traces.layout["ties"], traces.results.areas
    rows: list[list[str | Link]] = []
    ages, apart = [], []
    for k, area in enumerate(areas):
        own, name = statuses[statuses.federate == f"area_{area['name']}"], f"area {area['name']}"
        counts = [len(area[key]) for key in ("bus_ids", "device_ids", "boundary_bus_ids")]
        counts += [sum(area["name"] in ends for ends in ties.values()), (own.following == 0).sum()]
        rows.append([name, *map(str, counts), words.number(own.disagreement_mva.max())])
        by_peer = own.filter(like="age_").to_numpy(float)
        oldest = np.nan_to_num(by_peer, nan=-1).argmax(axis=1)
        peers = np.array([f"from area {each['name']}" for each in areas])[oldest]
        ages.append(line(name, traces.clock(own), by_peer[np.arange(len(own)), oldest], k, places=peers))
        apart.append(traces.column(name, own, "disagreement_mva", k))
    header = ["Area", "Buses", "Devices", "Boundary buses", "Ties", "Updates on its own", "Largest disagreement, MVA"]
    pairs: list[list[str | Link]] = [
        [f"area {area['name']}", *(_ages(statuses, area["name"], peer["name"]) for peer in areas)] for area in areas
    ]
    labels = [f"{tie}, area {start} to {end}" for tie, (start, end) in ties.items()]
    flows = traces.lines("tie_p_mw", np.abs(traces.extremes("tie_p_mw")).max(axis=0), labels)
    return [
        Section(
            "Areas",
            "An area that does not hear all its peers is on its own, and holds its ties.",
            header=header,
            rows=rows,
        ),
        Section("Tie flows", f"The largest of {len(ties)}.", traces.chart("ties", "Flow, {power}", flows)),
        Section(
            "Age of the peers' models",
            "The plot has each area's oldest model. The table has the mean and the largest age of each, in seconds.",
            traces.chart("ages", "Age, s", ages),
            ["Held by", *(f"from area {area['name']}" for area in areas)],
            pairs,
        ),
        Section(
            "Disagreement at the boundary",
            "The most by which the areas' plans miss the power balance at one of an area's boundary buses.",
            traces.chart("disagreement", "Disagreement, {apparent}", apart, True),
        ),
    ]


def _ages(statuses: pd.DataFrame, holder: str, sender: str) -> str:
    ages_s = statuses[statuses.federate == f"area_{holder}"][f"age_{sender}_s"]
    return f"{ages_s.mean():.1f}, {ages_s.max():g}" if ages_s.count() else "" if holder == sender else "never heard"
