"""P and Q on branches, as read and as the estimator uses them."""

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support.loop import STILL, Loop, study

from rtopf import InputError

FEW = {
    "imperfections": {"vm_noise_pu": 0.001, "power_noise": 0.01, "load_model_error": 0.2},
    "meters": {"share": 0, "angles": False},
    "controller.method": "newton",
    "grid.balancing": "shared",
}


def test_the_readings_are_runpps():
    net = pn.case14()
    settings = STILL | {"controller.start": "network", "inverters.capacity": 0, "meters.flows": ["line 3", "trafo 1"]}
    loop = Loop(study(pn.case14(), settings))
    read, names = loop.plant.begin(0), list(loop.study.network.layout.branch_ids)
    pp.runpp(net, enforce_q_lims=True, numba=False)
    ours = np.array([read.p_from_mw, read.q_from_mvar, read.p_to_mw, read.q_to_mvar])
    assert ours[:, names.index("line 3")] == pytest.approx(net.res_line.iloc[3, :4].to_numpy(), abs=1e-4)
    assert ours[:, names.index("trafo 1")] == pytest.approx(net.res_trafo.iloc[1, :4].to_numpy(), abs=1e-4)
    assert np.isfinite(ours).sum() == 8


def loading_error(flows):
    loop = Loop(study("case39", FEW | {"meters.flows": flows})).run(30)
    estimated, branches = loop.plant.units.point(loop.estimates[-1]), loop.study.network.branches
    return 100 * np.abs(branches.loading(estimated.v) - branches.loading(loop.outcomes[-1].measured.v)).max()


def test_they_show_the_loadings_that_wrong_nominal_loads_hide():
    assert loading_error("limited") < 0.5 and loading_error("none") > 3


@pytest.mark.parametrize("fault", [{"offset": 80}, {"stuck": True}])
def test_a_failed_one_is_named_and_believed_again(fault):
    fault = {"at_s": 60, "until_s": 120, "branch": "branch 3", "reading": "p_to_mw"} | fault
    loop = Loop(study("case39", FEW | {"meters.flows": "all", "meters.faults": [fault]})).run(25)
    kind = "meter_stuck" if "stuck" in fault else "meter_wild"
    assert [event[1:] for event in loop.findings] == [
        (each, "p_to_mw of branch 3") for each in (kind, "meter_restored")
    ]


@pytest.mark.parametrize(
    ("meters", "words"),
    [
        ({"flows": ["branch 47"]}, r"meters.flows.*branch 47.*branch 46"),
        (
            {"faults": [{"at_s": 0, "branch": "branch 3", "reading": "p_to_mw", "stuck": True}]},
            "Add it to meters.flows",
        ),
    ],
)
def test_bad_ones_are_refused(meters, words):
    with pytest.raises(InputError, match=words):
        Loop(study("case39", {"meters": meters}))
