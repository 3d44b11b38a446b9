"""Each case is a file, the keys given with it, and what must be read or said."""

from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.loop import STILL, study

from rtopf import InputError
from rtopf.readers.timeseries.reader import read_series
from rtopf.scenario.sections.profiles import SeriesFile

PLAIN = "time,load\n2020-03-14 00:00,1500.5\n2020-03-14 00:30,1600\n2020-03-14 01:00,1700.25\n"
FORMS = {
    "plain": (PLAIN, {}),
    "byte-order mark": (PLAIN.encode("utf-8-sig"), {}),
    "UTF-16": (PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), {}),
    "code page": (PLAIN.replace("load", "Last für Köln").encode("cp1252"), {"column": "KÖLN"}),
    "titles, blanks": ("Report, 2020\n\n" + PLAIN.replace("\n", ",,\n,,,\n") + "End of report\n", {}),
    "decimal comma": ("Zeit;Last\n14.03.2020 00:00;1.500,5\n14.03.2020 00:30;1.600\n14.03.2020 01:00;1.700,25\n", {}),
    "thousands": (
        't,load\n3/14/2020 12:00 AM,"1,500.5"\n3/14/2020 12:30 AM,"1,600"\n3/14/2020 1:00 AM,"1,700.25"\n',
        {},
    ),
    "two columns, 24:00": (
        "date,time,mw\n14/03/2020,23:30,1500.5\n14/03/2020,24:00,1600\n15/03/2020,00:30,1700.25\n",
        {},
    ),
    "zones": ("t,mw\n2020-03-29T01:30+01:00,1500.5\n2020-03-29T03:00+02:00,1600\n2020-03-29T03:30+02:00,1700.25\n", {}),
    "intervals": (
        "MTU,mw\n14.03.2020 00:00 - 14.03.2020 00:30,1500.5\n14.03.2020 00:30 - 14.03.2020 01:00,1600\n"
        "14.03.2020 01:00 - 14.03.2020 01:30,1700.25\n",
        {},
    ),
    "periods": (
        "SETTLEMENT_DATE,SETTLEMENT_PERIOD,ND\n14-MAR-2020,1,1500.5\n14-MAR-2020,2,1600\n14-MAR-2020,3,1700.25\n",
        {},
    ),
    "seconds": ("0 1500.5\n1800 1600\n3600 1700.25\n", {}),
    "day numbers": ("Time,mw\n43904,1500.5\n43904.020833,1600\n43904.041667,1700.25\n", {}),
    "hours": ("time_h,mw\n0,1500.5\n0.5,1600\n1,1700.25\n", {}),
    "newest first": ("time,mw\n2020-03-14 01:00,1700.25\n2020-03-14 00:30,1600\n2020-03-14 00:00,1500.5\n", {}),
    "transposed": ("Demand,00:00,00:30,01:00,\nForecast,1,2,3,\nActual,1500.5,1600,1700.25,\n", {"column": "actual"}),
    "long form": (
        "time,zone,id,load\n"
        + "".join(
            f"2020-03-14 {t},east,7,{v - 100}\n2020-03-14 {t},west,9,100\n"
            for t, v in (("00:00", 1500.5), ("00:30", 1600), ("01:00", 1700.25))
        ),
        {},
    ),
    "player": ("# shape\n2020-03-14 00:00:00 PST,1500.5\n+30m,1600\n+0.5h,1700.25\n", {}),
    "dates settled": (
        "t,mw\n01/02/2020 23:30,1500.5\n02/02/2020 00:00,1600\n02/02/2020 00:30,1700.25\n",
        {"date_order": "dmy"},
    ),
}
REFUSED = {
    "several columns": ("time,a,b\n00:00,1,2\n00:30,1,2\n", r"#2 'a', #3 'b'.*key\.column"),
    "day or month": ("time,mw\n01/02/2020,1\n01/03/2020,2\n01/04/2020,3\n", r"key\.date_order"),
    "decimal or thousands": ("time;mw\n00:00;1.234\n00:30;1.345\n", r"key\.decimal"),
    "text among numbers": (PLAIN.replace("1600", "16o0"), "line 3: '16o0'"),
    "broken time": (PLAIN + "2020-03-14 0x:30,5\n2020-03-14 02:00,5\n", "line 5"),
    "two values at one time": (PLAIN + "2020-03-14 01:00,9\n", "appears again"),
    "a total among the zones": (
        "t,zone,mw\n00:00,east,1\n00:00,total,3\n00:30,east,1\n00:30,total,3\n",
        r"key\.select",
    ),
    "unquoted thousands": (PLAIN.replace("1600", "1,600"), "line 3 has more values"),
    "empty": ("", "no table"),
    "binary": (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(1, 200)), "not a text file"),
}
REAL = {
    "bpa_2016-02-08.csv": ("load", 288, 5373, 5533),
    "bpa_baltwg_20140415.txt": ("load", 12, 6553, 6464),
    "nyiso_20171122pal.csv": (None, 290, 14840.8, 15631.4),
    "CAISO-demand-20191010.csv": ("demand (5", 288, 21302, 21884),
    "smard_hourly.csv": ("netzlast [mwh]", None, 47741.75, 47692.41),
    "gridlabd_load_shape.player": (None, None, 0.241766, 0.301467),
}


def read(content, **keys):
    Path("load.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return read_series(SeriesFile(file="load.csv", **keys), "key.")


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_series(form):
    series = read(FORMS[form][0], **FORMS[form][1])
    assert (series.instant - series.instant[0]).tolist() == [0, 1800, 3600]
    assert series.values.tolist() == [1500.5, 1600, 1700.25]


@pytest.mark.parametrize("form", REFUSED)
def test_what_is_ambiguous_or_broken_is_refused(form):
    with pytest.raises(InputError, match=f"^load.csv: .*{REFUSED[form][1]}"):
        read(REFUSED[form][0])


@pytest.mark.parametrize("name", REAL)
def test_operators_files(data, name):
    column, count, first, last = REAL[name]
    series = read_series(SeriesFile(file=str(data / "profiles" / name), column=column), "")
    assert series.values[[0, -1]] == pytest.approx([first, last])
    assert len(series.values) == count if count else np.ptp(np.diff(series.instant)) == 0


def test_excel():
    times = [datetime(2020, 3, 14) + timedelta(minutes=30 * k) for k in range(3)]
    pd.DataFrame({"Time": times, "Load": [1.234, 1600, 1.5]}).to_excel("load.xlsx", index=False, startrow=2)
    series = read_series(SeriesFile(file="load.xlsx"), "")
    assert (np.diff(series.instant).tolist(), series.values.tolist()) == ([1800, 1800], [1.234, 1600, 1.5])


@pytest.mark.parametrize(
    ("zone", "day"),
    [("Europe/Berlin", "2021-03-27"), ("Europe/Berlin", "2021-10-30"), ("America/Denver", "2021-11-06")],
)
def test_clock_changes_leave_true_time_even(zone, day):
    times = pd.date_range(day, periods=200, freq="15min", tz=zone)
    series = read("time,mw\n" + "".join(f"{time:%Y-%m-%d %H:%M},{k}\n" for k, time in enumerate(times)))
    assert set(np.diff(series.instant)) == {900}
    assert series.values.tolist() == list(range(200))


def morning(missing=(), start="06:00", duration_s=7200):
    rows = (f"2020-03-14 {k // 6:02}:{k % 6}0,{'' if k in missing else 100 + k}\n" for k in range(60))
    Path("load.csv").write_text("time,mw\n" + "".join(rows))
    return study(
        "case9", STILL | {"loads.profile.file": "load.csv", "time": {"start": start, "duration_s": duration_s}}
    ).schedule


def test_the_window_is_divided_by_its_peak_and_a_short_gap_is_filled_with_a_warning():
    schedule = morning(missing=[39])
    assert schedule.at(300).load.real.sum() == pytest.approx(3.15 * 139 / 148)
    assert "from 2020-03-14 06:20 to 2020-03-14 06:40" in schedule.warnings[0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"missing": range(38, 45)}, "max_gap_s"),
        ({"start": "09:00"}, "does not cover"),
        ({"start": "2020-03-15 06:00"}, "time.start"),
    ],
)
def test_a_long_gap_or_a_window_outside_the_file_is_an_error(keys, message):
    with pytest.raises(InputError, match=message):
        morning(**keys)


def test_a_huge_file_is_refused_unread():
    with open("huge.csv", "wb") as file:
        file.truncate(300_000_000)
    with pytest.raises(InputError, match="limit of 200 MB"):
        read_series(SeriesFile(file="huge.csv"), "")


@pytest.mark.parametrize(
    ("network", "settings", "most"),
    [
        ("simbench:1-LV-rural1--0-sw", {"time.start": "02:00", "time.duration_s": 3600}, 0.05),
        ("pandapower:case33bw", {"loads.profile": {"points": [[0, 0.05]], "base": 1}}, 0.125),
    ],
)
@pytest.mark.slow
def test_noise_shrinks_with_a_load_that_is_far_below_its_peak(network, settings, most):
    pytest.importorskip("simbench")
    noisy, still = (study(network, settings | more).schedule for more in ({}, {"loads.noise.amplitude": 0}))
    loads = np.array([[each.at(step).load.real for step in range(0, 600, 50)] for each in (noisy, still)])
    ratio = loads[0][loads[1] > 0] / loads[1][loads[1] > 0]
    assert ratio.min() > 0 and ratio.std() == pytest.approx(most, rel=0.2)
