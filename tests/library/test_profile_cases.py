"""The runner of tests/cases/profiles. expected.json has each file's command, and its series or its message."""

import json
import random
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner
from support.loop import STILL, study

from federates.cli.inputs import profile
from federates.messaging.links import LatencyTrace
from rtopf import InputError
from rtopf.readers.timeseries.reader import read_series
from rtopf.scenario.load import load_scenario
from rtopf.scenario.sections.profiles import SeriesFile

FOLDER = Path(__file__).parents[1] / "cases" / "profiles"
CASES = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


def read(name, case):
    """The times, the values, and all that was said."""
    path, keys = str(FOLDER / name.partition(" ")[0]), case.get("keys", {})
    if path.endswith(".yaml"):
        return study(load_scenario(path).network), None, ""
    if case["command"] == "profile":
        result = CliRunner().invoke(profile, [path, *case["flags"]], catch_exceptions=False)
        return *np.loadtxt(result.stdout.splitlines()[1:], delimiter=",").T, result.stderr
    if name.startswith("trace_"):
        scenario = load_scenario({"network": "case9"}, keys | {"links.trace.file": path})
        trace, times = LatencyTrace(scenario.links.trace, "links.trace."), case.get("time_s", [])
        later = [trace.at(time_s + case["repeats_every_s"]) for time_s in times]
        assert later == pytest.approx([trace.at(time_s) for time_s in times], nan_ok=True)
        return times, later, " ".join(trace.warnings)
    ours = study("case9", STILL | keys | {"loads.profile.file": path, "loads.profile.base": 1})
    loads = [ours.schedule.at(round(time_s / 6)).load.real.sum() for time_s in case["time_s"]]
    return case["time_s"], np.array(loads) / ours.network.loads.power.real.sum(), " ".join(ours.warnings)


@pytest.mark.parametrize("name", CASES)
def test_a_file_gives_its_series_or_its_message(name):
    case = CASES[name]
    if "message" in case:
        with pytest.raises(InputError, match=case["message"]):
            read(name, case)
        return
    times, values, said = read(name, case)
    assert list(times) == case["time_s"]
    assert values == pytest.approx(np.array(case["values"], dtype=float), nan_ok=True)
    assert re.search(case.get("warning", ""), said)


@pytest.mark.parametrize("bad", ["#DIV/0!", "inf", "about 7"])
@pytest.mark.parametrize(
    ("header", "time"), [("time,load\n", "2016-02-08 06:0{}"), ("", "06:0{}"), ("time_s,load\n", "{}")]
)
def test_a_spoiled_first_value_is_not_taken_for_the_header(header, time, bad):
    Path("load.csv").write_text(header + "".join(f"{time.format(k)},{v}\n" for k, v in enumerate((bad, 8, 9, 10))))
    with pytest.raises(InputError, match=f"line {1 + bool(header)}: '{bad}' is not a number"):
        read_series(SeriesFile(file="load.csv"), "")


def test_a_start_that_moves_for_lack_of_values_is_said():
    Path("load.csv").write_text("time,load\n06:00,\n06:05,n/a\n06:10,8\n06:15,9\n")
    assert "starts at line 4" in read_series(SeriesFile(file="load.csv"), "").notes[0]


@pytest.mark.slow
def test_a_spoiled_file_gives_a_series_or_a_short_error():
    rng, read_ones = random.Random(0), 0
    odd = [
        "0",
        "-1",
        "1e999",
        "99",
        "24",
        "9" * 20,
        "0.5",
        ",",
        ";",
        "\t",
        '"',
        "\n",
        ":",
        "-",
        " ",
        "",
        "Hour",
        "+1h",
        "٣",
        "²",
    ]
    files = sorted({name.partition(" ")[0] for name in CASES if not name.endswith(".yaml")})
    for _ in range(rounds := 1500):
        case = CASES[name := rng.choice(files)]
        pieces = re.findall(r"\w+|\W", (FOLDER / name).read_text(encoding="cp1252"))
        for _ in range(rng.randint(1, 4)):
            k = rng.randrange(len(pieces))
            pieces[k : k + rng.choice([1, 1, 1, 30])] = [rng.choice(odd if rng.random() < 0.7 else pieces)]
        Path("load.csv").write_text("".join(pieces), encoding="utf-8")
        try:
            series = read_series(SeriesFile(file="load.csv", column=[None, None, *case.get("flags", [])[1:2]][-1]), "")
            assert (np.diff(series.instant) > 0).all() and series.span
            read_ones += 1
        except InputError as error:
            assert len(str(error)) < 1200
    assert 0.1 * rounds < read_ones < 0.9 * rounds


def test_a_file_of_several_blocks_is_read_whole():
    times = np.datetime64("2021-01-01T00:00:00") + np.arange(100_000)
    Path("load.csv").write_text("time,load\n" + "".join(f"{time},{k}.5\n" for k, time in enumerate(times)))
    series = read_series(SeriesFile(file="load.csv"), "")
    assert (series.instant - series.instant[0] + 0.5 == series.values).all() and len(series.values) == len(times)
