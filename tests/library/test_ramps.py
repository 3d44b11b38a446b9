"""Generators that cannot jump."""

import numpy as np
import pandapower.networks as pn
import pytest
from support.loop import STILL, Loop, study

from rtopf import InputError, Setpoints

SLOW = STILL | {"limits.ramp_percent_per_min": 5, "events": [{"at_s": 12, "load_factor": 0.9}]}


def moves_mw(loop):
    """Of each `gen`, from step to step, and the most that its ramp allows."""
    network = loop.study.network
    gens = network.devices.of("gen")
    p_mw = np.array([outcome.point.u[gens] for outcome in loop.outcomes]) * network.base_mva
    return np.abs(np.diff(p_mw, axis=0)), pn.case30().gen.max_p_mw.to_numpy() * 0.05 / 10


@pytest.mark.parametrize("balancing", ["slack", "shared"])
def test_the_plant_follows_a_command_no_faster(balancing):
    loop = Loop(study(pn.case30(), SLOW | {"controller.method": "hold", "grid.balancing": balancing})).run(1)
    read = loop.plant.begin(1)
    loop.plant.apply(Setpoints(p_mw=0.7 * read.p_mw, q_mvar=read.q_mvar, vm_pu=np.ones(len(read.p_mw))), 6, 6)
    loop.outcomes.append(loop.plant.end())
    moves, most = moves_mw(loop.run(5))
    assert (moves <= most + 1e-6).all()
    assert balancing == "shared" or moves == pytest.approx(np.broadcast_to(most, moves.shape))


@pytest.mark.parametrize("method", ["newton", "lbfgsb", "opf"])
def test_a_controller_plans_within_them_and_gets_there(method):
    loop, sent = Loop(study(pn.case30(), SLOW | {"controller.method": method})), []
    apply, gens = loop.plant.apply, loop.study.network.devices.of("gen")
    loop.plant.apply = lambda command, *times: (sent.append(command.p_mw[gens]), apply(command, *times))
    _, most = moves_mw(loop.run(50))
    assert (np.abs(np.diff(sent, axis=0)) <= most + 1e-6).all()
    assert loop.gap_pct(3) > 0.1 and loop.gap_pct() < 0.01


def test_the_networks_own_rates():
    net = pn.case30()
    with pytest.raises(InputError, match=r"ramp_percent_per_min.*ramp_mw_per_min"):
        study(net, {"limits.ramp_percent_per_min": "network"})
    net.gen["ramp_mw_per_min"] = 2.0
    loop = Loop(study(net, SLOW | {"limits.ramp_percent_per_min": "network", "controller.method": "newton"})).run(6)
    assert moves_mw(loop)[0].max() == pytest.approx(0.2, abs=1e-3)
