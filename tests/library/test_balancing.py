from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support.loop import STILL, Loop, study

from rtopf import InputError
from rtopf.plant.assembly import make_plant

SHARED = STILL | {"grid.balancing": "shared", "inverters.capacity": 0}


def stepped(network, settings, *events):
    """The devices' P before and after `events`, with no new command, and the second measurement."""
    plant = make_plant(study(network, SHARED | settings | {"events": [{"at_s": 6} | event for event in events]}))
    before = plant.begin(0).p_mw
    plant.end()
    return before, (after := plant.begin(1)).p_mw, after


@pytest.mark.parametrize("solver", ["auto", "runpp"])
def test_it_is_runpps_distributed_slack(solver):
    net, weights = pn.case9(), {"ext_grid 0": 1, 0: 2, 1: 5}
    before, after, read = stepped(net, {"grid.participation": weights, "grid.solver": solver}, {"load_factor": 1.2})
    net.load["scaling"], net.gen["p_mw"], net.gen["slack_weight"], net.ext_grid["slack_weight"] = (
        1.2,
        before[1:],
        [2, 5],
        1,
    )
    net.ext_grid["vm_pu"], net.gen["vm_pu"] = read.vm_pu[0], read.vm_pu[1:3]
    pp.create_sgen(net, 0, before[0])  # an ext_grid has no set point of its own
    pp.runpp(net, distributed_slack=True, numba=False, lightsim2grid=False)
    assert after == pytest.approx([before[0] + net.res_ext_grid.p_mw[0], *net.res_gen.p_mw], abs=1e-4)
    assert read.va_degree == pytest.approx(net.res_bus.va_degree.to_numpy(), abs=1e-4)


@pytest.mark.parametrize("generators", ["voltage", "fixed_q"])
def test_the_others_make_up_for_a_trip_by_their_capacity(generators):
    before, after, read = stepped("case14", {"grid.generators": generators}, {"trip": 2})
    levels = np.delete((after - before) / np.maximum(read.p_max_mw, 1), 1)
    assert after[1] == 0 and levels == pytest.approx(levels[0], abs=1e-6) and levels[0] > 0.04


def test_one_at_its_limit_stops_and_when_all_are_the_slack_takes_the_rest():
    net = pn.case9()
    net.gen["max_p_mw"], net.ext_grid["max_p_mw"] = [140.0, 130.0], 130.0
    assert stepped(net, {}, {"load_factor": 1.15})[1] == pytest.approx([115.5, 140, 112], abs=6)
    assert stepped(net, {}, {"load_factor": 1.15})[1][1] == pytest.approx(140)
    slack, *others = stepped(net, {}, {"load_factor": 1.4})[1]
    assert slack > 171 and others == pytest.approx([140, 130])


def test_each_island_balances_itself():
    net = pp.toolbox.merge_nets(pn.case9(), pn.case9(), validate=False, net2_reindex_log_level=None)
    before, after, _ = stepped(net, {}, {"load_factor": 1.2, "buses": [4]})
    assert (after - before > 3).tolist() == [True, False, True, True, False, False]
    assert (after - before)[[1, 4, 5]] == pytest.approx(0, abs=1e-4)


def test_the_optimum_is_the_same_point_where_its_slack_is_past_a_limit():
    plant = make_plant(study("case300", STILL | {"grid.balancing": "shared"}))
    plant.begin(0)
    assert plant.point.u == pytest.approx(plant.optimum.u, abs=1e-5)


@pytest.mark.parametrize("method", ["newton", "lbfgsb", "gradient", "hold"])
def test_every_method_tracks_better_than_on_one_slack_at_its_limit(method):
    net = pn.case9()
    net.ext_grid["max_p_mw"] = 60.0
    settings = {"controller.method": method, "imperfections.device_error": 0.02}
    settings |= {"loads.profile": {"points": [[0, 1], [21600, 6]], "base": 1}}
    loops = [Loop(study(net, settings | {"grid.balancing": kind})).run(40) for kind in ("slack", "shared")]
    alone, shared = (np.mean([loop.gap_pct(step) for step in range(20, 40)]) for loop in loops)
    assert 0 < shared < min(alone, 0.3)


def test_a_slacks_command_counts():
    plant = make_plant(study("case9", SHARED))
    first, usual = plant.begin(0), plant.units.setpoints(plant.point)
    plant.apply(replace(usual, p_mw=usual.p_mw + np.array([20, 0, 0])), 0, 0)
    assert 100 * plant.point.u[0] - first.p_mw[0] == pytest.approx(20 * (1 - 250 / 820), abs=0.3)


@pytest.mark.parametrize(
    ("weights", "words"), [({1: 0, 2: 0}, "add up to 0"), ({7: 1}, "gen 7 is no generator"), ({1: -1}, "equal to 0")]
)
def test_bad_weights_are_refused(weights, words):
    with pytest.raises(InputError, match=f"grid.participation.*{words}"):
        make_plant(study("case9", SHARED | {"grid.participation": weights}))
