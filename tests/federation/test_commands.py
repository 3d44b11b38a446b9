import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from federates.cli import commands


def output(*arguments):
    return CliRunner().invoke(commands, arguments, catch_exceptions=False).stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run quickstart --set links.dealy_s=1", "links.dealy_s: unknown key. Did you mean 'delay_s'?"),
        ("run quikstart", "Did you mean 'quickstart'?"),
        ("run quickstart --set controller.method=nowhere:Mine", "controller.method: cannot make"),
        ("federate grid quickstart --config absent.json", "absent.json: no such file"),
        ("sweep quickstart --vary links.delay_s --out out", "write KEY=a,b,c"),
        ("report .", "no readable summary.json"),
    ],
)
def test_bad_input_exits_2_in_one_line_and_writes_nothing(processes, arguments, message):
    processes.start("command", f"rtopf {arguments}")
    status, text = processes.finish("command")
    assert status == 2 and message in text and len(text.splitlines()) == 1
    assert [path.name for path in Path().iterdir()] == ["command.out"]


def test_check_says_what_it_understood():
    text = " ".join(output("check", "ieee300").split())
    for part in (
        "300 supplied buses",
        "3600 steps",
        "328 free controls",
        "Synthetic",
        "peak of 7685",
        "0.94 up to 1.06",
    ):
        assert part in text


def test_opf():
    assert json.loads(output("opf", "case9", "--json"))["objective"] == pytest.approx(5296.69, abs=0.01)
    assert "5296.68" in output("opf", "case9")


def test_profile():
    Path("load.csv").write_text("Zeit;Wind;Last\n06:00;1;2,5\n06:05;1;3\n")
    assert output("profile", "load.csv", "--column", "LAST") == "time_s,value\n0,2.5\n300,3\n"


def test_run_and_report_print_the_same_summary():
    first = output("run", "quickstart", "--set", "time.duration_s=30", "--out", "out")
    assert first.startswith("Limits") and len(first.splitlines()) <= 12
    assert "Gap at the steps' ends, mean" in output("status", "out", "--all")
    assert output("report", "out") == first
