"""The runner of tests/cases/networks/cases.yaml."""

import re
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from support.loop import STILL, Loop, study

from rtopf import InputError
from rtopf.opf.single import solve_network
from rtopf.scenario import yaml_text

FOLDER = Path(__file__).parents[1] / "cases" / "networks"
CASES = yaml_text.parse((FOLDER / "cases.yaml").read_text(encoding="utf-8"), "cases.yaml")
BARE = STILL | {"inverters.capacity": 0, "time.duration_s": 120}


def having(*keys):
    return [
        pytest.param(case, id=name, marks=[pytest.mark.slow] * case.get("slow", 0))
        for name, case in CASES.items()
        if case.keys() & keys
    ]


def build(case):
    net, count = pp.create_empty_network(), case.get("buses", 2)
    pp.create_buses(net, count, 20, min_vm_pu=0.9, max_vm_pu=1.1)
    pp.create_lines_from_parameters(net, range(count - 1), range(1, count), case.get("km", 4), 0.2, 0.35, 0, 1)
    pp.create_ext_grid(net, 0)
    for what, *given in case["net"]:
        named = given.pop() if isinstance(given[-1], dict) else {}
        if what == "set":
            net[given[0]] = net[given[0]].assign(**named)
        elif what == "options":
            pp.set_user_pf_options(net, **named)
        elif what == "curve":
            net[given[0]] = net[given[0]].assign(reactive_capability_curve=True, id_q_capability_characteristic=0)
            points = pd.DataFrame(given[1:], columns=["p_mw", "q_min_mvar", "q_max_mvar"])
            net["q_capability_curve_table"] = points.assign(id_q_capability_curve=0)
        elif what == "simbench":
            time = [f"01.01.2016 06:{minute:02}" for minute in range(0, 60, 15)]
            net["profiles"] = {sheet: pd.DataFrame({"time": time} | columns) for sheet, columns in named.items()}
        else:
            getattr(pp, f"create_{what}")(net, *given, **named)
    return net


def source(case):
    if "net" not in case:
        return case.get("network") or str(FOLDER / case["file"])
    pp.to_json(build(case), "net.json")
    return "net.json"


@pytest.mark.parametrize("case", having("opf"))
def test_the_optimum(case):
    found = solve_network(source(case))
    for key, right in case["opf"].items():
        quantity, _, name = key.partition(" ")
        names = found["device_ids"] if quantity in ("p_mw", "q_mvar") else [str(bus) for bus in found["bus_ids"]]
        value = found[quantity][names.index(name)] if name else found[quantity]
        decimals = len(str(right).partition(".")[2]) or 3
        assert value == pytest.approx(right, abs=0.6 * 10.0**-decimals), key
    if case.get("runopp"):
        pp.runopp(net := build(case), init="pf", numba=False, PDIPM_COSTTOL=1e-9, PDIPM_COMPTOL=1e-9)
        assert found["objective"] == pytest.approx(net.res_cost, rel=1e-5)


@pytest.mark.parametrize("case", having("run"))
def test_the_import(case):
    loop = Loop(study(source(case), BARE | {"controller.method": "hold"} | case.get("keys", {}))).run(len(case["run"]))
    imported = [step.point.u[0] * loop.study.network.base_mva for step in loop.outcomes]
    assert imported == pytest.approx(case["run"], abs=1e-4)


@pytest.mark.parametrize("case", having("warning"))
def test_the_warning(case):
    assert case["warning"] in " ".join(study(source(case), BARE | case.get("keys", {})).warnings)


@pytest.mark.parametrize("case", having("error"))
def test_the_error(case):
    with pytest.raises(InputError, match=re.escape(case["error"])):
        study(source(case))


COUPLED = [each for each in having("opf") if re.search("curve|circle|frees|DC|dispatchable|grids$|negative", each.id)]
SETTINGS = {
    "newton": ({"controller.method": "newton"}, 0.01),
    "hard, shared": ({"controller.method": "newton", "controller.limits": "hard", "grid.balancing": "shared"}, None),
    "lbfgsb": ({}, 0.1),
}


@pytest.mark.parametrize("setting", SETTINGS)
@pytest.mark.parametrize("case", COUPLED)
def test_controllers_follow_it_and_devices_keep_their_limits(case, setting):
    ramp = {"points": [[0, 1], [120, 0.9]], "base": 1}
    keys, most_pct = SETTINGS[setting]
    loop = Loop(study(source(case), BARE | {"loads.profile": ramp, "pv.profile": ramp} | keys)).run(20)
    problem, conditions = loop.study.problem, loop.outcomes[-1].situation.conditions
    passed = [np.abs(problem.violations(step.point, step.situation.conditions)) for step in loop.outcomes]
    assert np.max(passed, axis=0)[problem.couplings].max(initial=0) < 1e-9
    if most_pct is None:
        from rtopf.opf.solver import Opf

        best = problem.cost(Opf(problem, hard=True).solve(conditions), conditions)
        assert passed[-1].max() < 1e-4
    else:
        best = problem.value(loop.opf.solve(conditions), conditions)
    scale = problem.scale(loop.outcomes[-1].point, conditions)
    assert abs(loop.objective() - best) < (most_pct or 0.01) / 100 * max(scale, abs(best))
