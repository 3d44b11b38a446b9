"""The AC OPF as a casadi expression graph.

It is written from the branch equations and shares no derivative with the controllers that it judges.
"""

from typing import Any

import casadi as ca
import numpy as np
from scipy import sparse

from rtopf.arrays import Complexes, Floats, Ints
from rtopf.network.costs import Costs
from rtopf.network.couplings import Couplings
from rtopf.problem.objective import Problem

Expression = Any
_START, _SLOPE = 0.01, 25
"""Where IPOPT starts each violation, and the objective's slope there, which sets the violation's unit. Branches'
weights can span twenty powers of ten. Beyond a slope of 100, IPOPT would scale the objective down and stop early;
and with small weights it is slow to leave a flat start."""


def formulate(problem: Problem, hard: bool, nameplate: bool) -> dict[str, Expression]:
    """The NLP, for `casadi.nlpsol`.

    Variables: angles, magnitudes, `u` and, unless `hard`, a violation for each limited quantity.
    Parameters: the demand and the surcharge.
    Constraints: the balance; the limited quantities, less their violations;
    for two-sided ones unless `hard`, the same plus their violations; if `nameplate`, angle differences.
    """
    network, branches, nodes = problem.network, problem.network.branches, problem.network.nodes
    va, vm, u = ca.MX.sym("va", nodes), ca.MX.sym("vm", nodes), ca.MX.sym("u", 2 * len(network.devices))
    nominal, surcharge = ca.MX.sym("demand", 2 * nodes), ca.MX.sym("surcharge", u.shape[0])

    own = branches.node.ravel()
    across = _pick(va, branches.node[0]) - _pick(va, branches.node[1])
    product = _pick(vm, branches.node[0]) * _pick(vm, branches.node[1])
    cos, sin = product * ca.cos(across), product * ca.sin(across)
    cos, sin, squared = ca.vertcat(cos, cos), ca.vertcat(sin, -sin), vm * vm
    y_self, y_other = branches.y_self.ravel(), branches.y_other.ravel()
    p = y_self.real * _pick(squared, own) + y_other.real * cos + y_other.imag * sin
    q = -y_self.imag * _pick(squared, own) + y_other.real * sin - y_other.imag * cos

    def both(values: Complexes) -> Expression:
        return ca.sparsify(ca.DM(np.concatenate((values.real, values.imag))))

    twice = ca.vertcat(vm, vm)
    demand = nominal * (1 + both(network.current_share) * (twice - 1) + both(network.impedance_share) * (twice**2 - 1))
    balance = ca.vertcat(_sum_at(own, p, nodes), _sum_at(own, q, nodes)) + both(np.conj(network.shunt)) * twice**2
    balance += demand - _sum_at(network.device_rows, u, 2 * nodes)

    ends = np.flatnonzero(np.isfinite(branches.rating * branches.max_loading).ravel())
    flow = _pick(p, ends) ** 2 + _pick(q, ends) ** 2
    if not (nameplate and branches.rated_in_mva):
        flow /= _pick(squared, own[ends])
    two_sided = ca.vertcat(_pick(squared, problem.limited_nodes), _pick(u, problem.balancing))
    limited = ca.vertcat(two_sided, flow, _coupled(network.devices.couplings, u))

    cost = _cost(network.costs, u) + ca.dot(surcharge, u)
    if network.costs.losses:
        cost -= network.base_mva * ca.sum1(demand[:nodes])
    variables, constraints = [va, vm, u], [balance, limited]
    if not hard:
        scaled = ca.MX.sym("violation", limited.shape[0])
        weight = network.costs.price * _SLOPE / (problem.exponent * _START ** (problem.exponent - 1))
        cost += weight * ca.sum1(scaled**problem.exponent)
        variables.append(scaled)
        violation = (weight / problem.weight) ** (1 / problem.exponent) * scaled
        constraints = [balance, limited - violation, two_sided + violation[: two_sided.shape[0]]]
    if nameplate:
        constraints.append(_pick(across, np.flatnonzero(np.isfinite(branches.angle_limits).any(axis=0))))
    return {
        "x": ca.vertcat(*variables),
        "p": ca.vertcat(nominal, surcharge),
        "f": cost / network.costs.price,
        "g": ca.densify(ca.vertcat(*constraints)),
    }


def _cost(costs: Costs, u: Expression) -> Expression:
    total = -ca.dot(costs.curtailment, u)
    for degree in range(1, len(costs.polynomial)):
        total += ca.dot(costs.polynomial[degree], u**degree)
    if len(costs.kink_entry):
        total += ca.dot(costs.kink_jump, _ramp(_pick(u, costs.kink_entry) - costs.kink_at, costs.kink_width))
    return total


def _coupled(couplings: Couplings, u: Expression) -> Expression:
    if not len(couplings):
        return ca.MX(0, 1)
    p, q = _pick(u, couplings.leader), _pick(u, couplings.follower)
    total = couplings.along * p + couplings.across * q + couplings.round * (p**2 + q**2)
    if len(couplings.kink_row):
        ramps = _ramp(_pick(p, couplings.kink_row) - couplings.kink_at, couplings.kink_width)
        total += _sum_at(couplings.kink_row, couplings.kink_jump * ramps, len(couplings))
    return total


def _ramp(x: Expression, width: Floats) -> Expression:
    """max(x, 0), rounded."""
    bounded = ca.fmin(x / width, 40)  # beyond this, log(1 + exp(x)) is x to the last digit
    return x + width * (ca.log1p(ca.exp(bounded)) - bounded)


def _pick(vector: Expression, index: Ints) -> Expression:
    return vector[index.tolist()] if len(index) else ca.MX(0, 1)


def _sum_at(index: Ints, values: Expression, size: int) -> Expression:
    incidence = sparse.csc_matrix((np.ones(len(index)), (index, np.arange(len(index)))), shape=(size, len(index)))
    return ca.mtimes(ca.DM(incidence), values)
