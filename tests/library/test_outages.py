"""Opening a branch, and closing it again."""

import copy

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support import nets
from support.loop import STILL, Loop, study

from rtopf import InputError
from rtopf.opf.solver import Opf

OUT = {"events": [{"at_s": 12, "until_s": 60, "open": "line 7"}]}
CONGESTED = STILL | {"limits.max_loading_percent": 80, "loads.profile": {"points": [[0, 0.9]], "base": 1}}


@pytest.mark.parametrize("solver", ["auto", "runpp"])
@pytest.mark.parametrize(
    ("make", "table", "index"), [(pn.case30, "line", 7), (pn.case14, "trafo", 1), (nets.plain, "line", 1)]
)
def test_the_plant_equals_runpp_without_the_branch_and_then_with_it(make, table, index, solver):
    settings = STILL | {"controller.method": "hold", "controller.start": "network", "inverters.capacity": 0}
    events = [{"at_s": 6, "until_s": 12, "open": f"{table} {index}"}]
    net = make()
    loop = Loop(study(copy.deepcopy(net), settings | {"events": events, "grid.solver": solver})).run(3)
    for outcome, in_service in zip(loop.outcomes, (True, False, True), strict=True):
        net[table].loc[index, "in_service"] = in_service
        pp.runpp(net, enforce_q_lims=True, numba=False)
        buses = loop.study.network.buses
        assert np.abs(outcome.point.v[buses.node]) == pytest.approx(net.res_bus.vm_pu[buses.ids].to_numpy(), abs=1e-6)


def optimum_without(line):
    """Of a network whose file has the line out of service."""
    net = pn.case39()
    if line is not None:
        net.line.loc[line, "in_service"] = False
    other = study(net, CONGESTED)
    conditions = other.schedule.at(0).conditions
    return other.problem.value(Opf(other.problem).solve(conditions), conditions)


@pytest.mark.parametrize(
    ("settings", "updates", "most_pct"),
    [
        ({"controller.method": "newton"}, 3, 0.01),
        ({"controller.method": "opf"}, 1, 0.001),
        ({"controller.method": "lbfgsb"}, 8, 0.01),
        ({"controller.method": "newton", "meters": {"share": 0.3, "flows": "all"}}, 3, 0.01),
    ],
)
def test_a_controller_follows_an_outage_and_its_end(settings, updates, most_pct):
    settings = CONGESTED | {"events": [{"at_s": 12, "until_s": 60, "open": "line 23"}]} | settings
    loop, opened, closed = Loop(study(pn.case39(), settings)).run(18), optimum_without(23), optimum_without(None)
    held = Loop(study(pn.case39(), settings | {"controller.method": "hold"})).run(4)
    assert held.objective(3) > 1.01 * opened
    for step in range(1 + updates, 10):
        assert loop.objective(step) == pytest.approx(opened, rel=most_pct / 100)
    assert loop.objective(9 + updates) == pytest.approx(closed, rel=most_pct / 100) and loop.findings == []


def test_the_breakers_state_is_sent_only_where_a_branch_may_open():
    assert Loop(study(pn.case30())).plant.begin(0).branch_open is None
    loop = Loop(study(pn.case30(), OUT)).run(2)
    opened = np.flatnonzero(loop.plant.begin(2).branch_open)
    assert [loop.study.network.layout.branch_ids[k] for k in opened] == ["line 7"]


@pytest.mark.parametrize(
    ("branches", "words"),
    [
        (["line 12"], r"events.0.open.*cut off.* 10\b"),
        (["line 36", "line 37"], r"events.\d.open.*cut off.*28, 29"),
        (["line 41"], r"events.0.open.*line 41.*line 40"),
        (["lines 7"], r"events.0.open.*line 7"),
    ],
)
def test_an_outage_that_cannot_be_run_is_refused(branches, words):
    with pytest.raises(InputError, match=words):
        study(
            pn.case30(), {"events": [{"at_s": 6 + 6 * k, "open": name} for k, name in enumerate(branches)]}
        ).schedule.at(0)
