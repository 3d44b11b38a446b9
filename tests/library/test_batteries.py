from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from support.judge import judged
from support.loop import STILL, Loop, study

from rtopf import InputError
from rtopf.plant.assembly import make_plant

CONTROLLED = STILL | {"storage.control": "all", "storage.efficiency": 0.9, "controller.method": "newton"}


def with_battery(**columns):
    net = pn.case9()
    given = {
        "p_mw": 5,
        "max_e_mwh": 2,
        "min_e_mwh": 0.2,
        "soc_percent": 50,
        "sn_mva": 25,
        "min_p_mw": -20,
        "max_p_mw": 15,
    }
    pp.create_storage(net, 4, **given | columns)
    return net


def test_by_default_and_unless_flagged_it_is_a_fixed_injection():
    for settings in ({}, {"storage.control": "flagged"}):
        assert make_plant(study(with_battery(), STILL | settings)).begin(0).load_p_mw[4] == pytest.approx(95)
    read = make_plant(study(with_battery(controllable=True), STILL | {"storage.control": "flagged"})).begin(0)
    assert (read.load_p_mw[4], read.soc_percent[3]) == pytest.approx((90, 50))
    assert (read.p_min_mw[3], read.p_max_mw[3], read.q_max_mvar[3]) == pytest.approx((-15, 20, 25))


@pytest.mark.parametrize(("asked_mw", "end", "made_mwh"), [(99, 0.1, 0.8 * 0.9), (-99, 1, -1 / 0.9)])
def test_no_command_takes_it_past_its_energy_limits_and_it_loses_its_share(asked_mw, end, made_mwh):
    plant, steps = make_plant(study(with_battery(), CONTROLLED)), []
    usual = plant.units.setpoints(plant.point)
    for step in range(50):
        plant.begin(step)
        plant.apply(
            replace(usual, p_mw=np.where(np.arange(len(usual.p_mw)) == 3, asked_mw, usual.p_mw)), 6 * step, 6 * step
        )
        steps.append(plant.end())
    assert steps[-1].charge == pytest.approx(end)
    assert sum(100 * s.point.u[3] * s.held_s for step in steps for s in step.segments) / 3600 == pytest.approx(made_mwh)


@pytest.mark.parametrize("method", ["newton", "lbfgsb"])
def test_a_cost_on_the_state_of_charge_steers_it_to_where_that_meets_the_price(method):
    steer = {"storage.soc_cost": {"empty": 80, "full": 0}, "controller.method": method}
    loop = Loop(study(with_battery(soc_percent=30), CONTROLLED | steer)).run(100)
    price = 2 * 0.11 * 100 * loop.outcomes[-1].point.u[0] + 5  # the slack's marginal cost; losses add 2% or so
    assert loop.outcomes[-1].charge == pytest.approx(0.1 + 0.9 * (1 - price / 80), abs=0.02)
    default, every = (judged(loop, every).gap_pct.to_numpy() for every in (11, 1))
    assert default == pytest.approx(every, rel=0.01, abs=1e-5)


def test_its_own_cost_is_a_function_of_what_it_takes_in():
    net = with_battery()
    pp.create_poly_cost(net, 0, "storage", cp1_eur_per_mw=-50)
    assert make_plant(study(net, CONTROLLED)).begin(0).p_mw[3] == pytest.approx(-15, abs=1e-4)


@pytest.mark.parametrize(
    ("columns", "words"),
    [({"max_e_mwh": 0}, "max_e_mwh must be above"), ({"soc_percent": 5}, "soc_percent must lie")],
)
def test_bad_batteries_are_refused(columns, words):
    with pytest.raises(InputError, match=f"storage 0: {words}"):
        study(with_battery(**columns), CONTROLLED)
