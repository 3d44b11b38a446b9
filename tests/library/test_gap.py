"""The optimum between solves, against IPOPT at every step."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pandapower.networks as pn
import pytest
from scipy.optimize import nnls
from support.judge import judged
from support.loop import STILL, Loop, bundled, study

from rtopf.evaluation.gaps import PARTS
from rtopf.opf.complementarity import complementary
from rtopf.opf.sensitivity import Sensitivity
from rtopf.opf.solver import Opf

NEWTON = {"controller.method": "newton"}


def ramp(*points):
    return {"loads.profile": {"points": list(points), "base": 1}, "time.duration_s": 900}


def linear_costs():
    """Three prices, so the marginal generator changes as each fills up."""
    net = pn.case9()
    net.poly_cost["cp2_eur_per_mw2"], net.poly_cost["cp1_eur_per_mw"] = 0.0, [50.0, 10.0, 25.0]
    net.gen["max_p_mw"] = [200.0, 110.0]
    return net


def cloud():
    return bundled("feeder", {"time.start": "11:08", "time.duration_s": 900})


CASES = {
    "smooth": lambda: study("case30", NEWTON | ramp([0, 0.9], [900, 0.93])),
    "rough": lambda: study("case30", NEWTON | {"loads.noise.interval_s": 6}),
    "spike": lambda: study("case30", NEWTON | ramp([0, 0.8], [144, 0.8], [156, 1.0], [168, 0.8], [900, 0.8])),
    "trip": lambda: study("case14", {"events": [{"at_s": 160, "until_s": 400, "trip": 2}]}),
    "marginal generator": lambda: study(linear_costs(), NEWTON | ramp([0, 0.85], [900, 1.15])),
    "marginal generator in a spike": lambda: study(
        linear_costs(), NEWTON | STILL | ramp([0, 0.9], [144, 0.9], [156, 1.05], [168, 0.9], [900, 0.9])
    ),
    "feeder": cloud,
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_the_default_gaps_are_those_of_a_solve_at_every_step(case):
    loop = Loop(CASES[case](), delay_s=1).run(100)
    steps, problem = judged(loop), loop.study.problem
    given = [outcome.situation.conditions for outcome in loop.outcomes]
    optimum = np.array([problem.value(loop.opf.solve(each), each) for each in given])
    for column, objective in (("gap_pct", steps.objective), ("gap_time_weighted_pct", steps.objective_time_weighted)):
        true = 100 * (objective - optimum) / abs(optimum)
        assert steps[column].to_numpy() == pytest.approx(true.to_numpy(), rel=0.01, abs=1e-5)
    solved = steps.index[steps.optimum_source == "solved"]
    assert {steps.gap_pct.idxmax(), steps.gap.idxmax(), 0, 99} <= set(solved) and np.diff(solved).max() <= 11
    assert steps[list(PARTS)].sum(axis=1).to_numpy() == pytest.approx(steps.gap_time_weighted.to_numpy())
    if case == "smooth":
        assert len(solved) <= len(range(0, 100, 11)) + 2
    if case == "trip":
        assert {26, 27, 66, 67} <= set(solved)


def test_both_sides_of_a_changed_input_are_solved():
    loop = Loop(study("case14", STILL))
    for step in range(11):
        loop.plant.begin(step, {"bus_p": np.full(14, 1e-4 * (step >= 5))})
        loop.outcomes.append(loop.plant.end())
    assert {4, 5} <= set(judged(loop).query("optimum_source == 'solved'").index)


@pytest.mark.parametrize(("mva", "penalty"), [(0.01, {}), (1, {}), (1e6, {}), (100, {"branch": 1e14})])
def test_a_limit_that_does_not_bind_leaves_the_first_optimum_as_it_is_whatever_its_weight(mva, penalty):
    def optimum(max_loading_percent):
        net = pn.case30()
        net.line["max_loading_percent"] = np.inf
        spur = pp.create_bus(net, 135, min_vm_pu=0.9, max_vm_pu=1.1)
        pp.create_line_from_parameters(
            net, 5, spur, 1, 1, 5, 0, mva / 135 / np.sqrt(3), max_loading_percent=max_loading_percent
        )
        made = study(net, STILL | {"penalty": penalty})
        conditions = made.schedule.at(0).conditions
        return made.problem.value(Opf(made.problem).solve(conditions), conditions)

    assert optimum(100) == pytest.approx(optimum(np.inf), rel=1e-8)


def predicted(made, **factors):
    """The prediction for the first step's conditions times `factors`, the true optimum, and how far it moved."""
    opf, base = Opf(made.problem), made.schedule.at(0).conditions
    start = made.problem.value(opf.solve(base), base)
    moved = replace(base, **{name: getattr(base, name) * factor for name, factor in factors.items()})
    prediction = Sensitivity(opf, opf.last, base).predict([moved])
    true = made.problem.value(opf.solve(moved), moved)
    return prediction, true, true - start


@pytest.mark.parametrize(
    ("make", "factors"),
    [(lambda: study("case118"), {"demand": 1.002, "upper": 0.999}), (cloud, {"demand": 0.97, "upper": 1.001})],
    ids=["costs", "losses and curtailment"],
)
def test_the_prediction_is_right_to_second_order(make, factors):
    prediction, true, change = predicted(make(), **factors)
    second_order = abs((prediction.moves * prediction.responses).sum() / 2)
    assert abs(prediction.value[0] - true) < 0.1 * second_order < 0.01 * abs(change)


@pytest.mark.parametrize(
    ("make", "factors"),
    [(lambda: study(linear_costs(), STILL | ramp([0, 0.9], [900, 0.9])), {"demand": 1.15}), (cloud, {"upper": 0.99})],
    ids=["a generator fills up", "curtailment ends"],
)
def test_a_prediction_follows_a_change_of_the_binding_limits_and_doubts_it(make, factors):
    prediction, true, change = predicted(make(), **factors)
    assert abs(prediction.value[0] - true) < min(2 * prediction.doubt[0], 0.1 * abs(change))


def test_complementarity_gives_the_least_squares_solution_with_no_negative_entry():
    random = np.random.default_rng(0)
    for _ in range(20):
        matrix, wanted = random.normal(size=(30, 20)) * 10 ** random.uniform(-2, 2, 20), random.normal(size=30)
        found = complementary(matrix.T @ matrix, -matrix.T @ wanted)
        assert found == pytest.approx(nnls(matrix, wanted)[0], rel=1e-5)


def test_the_objective_of_many_states_at_once_is_that_of_each():
    loop = Loop(cloud(), delay_s=2).run(3)
    assert judged(loop).objective.tolist() == pytest.approx([loop.objective(k) for k in range(3)], rel=1e-9)
