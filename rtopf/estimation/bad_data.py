"""Bad-data identification by normalised residuals (Abur and Gómez Expósito, 2004, chapter 5).

A *hypothesis* is a direction h in which the measurements may be wrong: a gross error in one meter, or a real step in
some loads, which makes their pseudo-measurements wrong. With s the weighted residuals and S their covariance, its
squared normalised residual is (h·s)² / (h·S h), which is χ² with one degree of freedom if nothing is wrong. The
largest is accepted and its effect taken out, until none is significant.

Ours is the screening. Each h·S h takes a solve, so it is worked out only where h·s is far above its usual size.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from rtopf.arrays import Floats, Ints, Mask, stream
from rtopf.estimation.least_squares import Fit, LeastSquares
from rtopf.estimation.pseudo_measurements import PseudoMeasurements
from rtopf.network.model import Network

_SCREEN, SIGNIFICANT = 16.0, 28.0
"""χ². Noise passes the second once in 8 million tests: about once in a morning on 300 buses."""
_MOST_TESTED = 60
_ECHO = 0.02
"""A hypothesis that explains less than this share of what the first did may only be the first one's nonlinearity."""
_FEW, _MOST_OF_IT = 6, 0.8
"""Unless so few hypotheses explain this share of the extra χ², many loads have moved and none can be named."""
_PROBES, _FORGETTING = 24, 0.98
_AGAINST_METERS, _AGAINST_NEW_LOADS = 9.0, 25.0
"""Prior odds, as the χ² by which a gross error, and a step of many times a load's size, must beat an ordinary step."""


@dataclass(frozen=True)
class Findings:
    meters: Ints
    gross_errors: Floats
    steps: Floats
    """A row for each step in the loads."""
    factors: Floats


class BadData:
    def __init__(self, system: LeastSquares, pseudo: PseudoMeasurements, network: Network):
        """The hypotheses: each slot alone, each bus's whole load, the unmetered loads around each, and each factor.

        `system` has been factored.
        """
        self._system, slots, buses, node = system, system.slots, len(network.buses.ids), network.buses.node
        metered, neighbours = system.variance[slots.loads][:buses] > 0, (network.admittance != 0)[node][:, node]
        whole = sparse.hstack([sparse.diags(part) for part in np.split(pseudo.along, 2)], format="csr")
        unmetered = np.flatnonzero((pseudo.size > 0) & ~metered)
        within_three_branches = (neighbours[unmetered] @ neighbours @ neighbours)[:, unmetered] > 0
        steps = sparse.vstack((whole, within_three_branches @ whole[unmetered]))
        before = sparse.csr_matrix((steps.shape[0], slots.pseudo.start))
        self._fixed = sparse.vstack((sparse.identity(slots.size), sparse.hstack((before, steps))), format="csr")
        self._pseudo, count = pseudo, self._fixed.shape[0] + 2
        self._plausible = np.ones(count)
        self._plausible[slots.meters], self._plausible[slots.pseudo] = np.inf, np.tile(pseudo.size, 2)

        random, noise = stream(0, "probes"), np.sqrt(system.variance)
        fits = [system.solve(np.append(random.normal(0, noise), pseudo.draw(random))) for _ in range(_PROBES)]
        self._usual = np.mean([self.along(fit) ** 2 for fit in fits], axis=0)
        self._usual_chi_squared = float(np.mean([system.chi_squared(fit) for fit in fits]))

    def along(self, fit: Fit) -> Floats:
        """h·s, for each hypothesis."""
        return np.append(self._fixed @ fit.weighted, self._pseudo.shapes @ fit.weighted[self._system.slots.pseudo])

    def remember(self, fit: Fit, along: Floats) -> None:
        """Take a fit as a usual one."""
        self._usual_chi_squared += (1 - _FORGETTING) * (self._system.chi_squared(fit) - self._usual_chi_squared)
        squares = along**2
        self._usual += (1 - _FORGETTING) * (squares - self._usual) * (squares > 0)

    def identify(self, fit: Fit, along: Floats, in_use: Mask) -> Findings | None:
        """None if noise explains the residuals. `in_use` are the meters that may be blamed."""
        system, slots = self._system, self._system.slots
        if not len(tested := self._screen(along, in_use)):
            return None
        shapes = np.hstack((np.zeros((2, slots.pseudo.start)), self._pseudo.shapes))
        directions = np.vstack((self._fixed[tested[:-2]].toarray(), shapes))
        covariance = directions @ np.array([system.solve(each).weighted for each in directions]).T
        extra = system.chi_squared(fit) - self._usual_chi_squared
        sizes, explained = self._largest_residuals(tested, along[tested], covariance)
        if not sizes.any():
            return None
        # χ² itself varies by about the root of twice its mean.
        if explained < _MOST_OF_IT * extra - 3 * np.sqrt(2 * self._usual_chi_squared):
            return Findings(tested[:0], sizes[:0], self._widespread(fit), np.zeros(2))
        meters = (sizes != 0) & (tested < slots.pseudo.start)
        steps = np.flatnonzero((sizes != 0) & ~meters & (tested < self._fixed.shape[0]))
        return Findings(tested[meters], sizes[meters], sizes[steps, None] * directions[steps, slots.pseudo], sizes[-2:])

    def _screen(self, along: Floats, in_use: Mask) -> Ints:
        """The hypotheses that are worth a solve, with the others on their buses' loads, and the factors last."""
        slots, ratio = self._system.slots, along**2 / np.maximum(self._usual, 1e-12)
        # A gross error's own size may have raised its variance.
        ratio[slots.meters] = np.maximum(ratio[slots.meters], along[slots.meters] ** 2 * self._system.variance) * in_use
        if not len(chosen := np.flatnonzero(ratio > _SCREEN)):
            return chosen
        chosen, buses = chosen[np.argsort(-ratio[chosen])[:_MOST_TESTED]], len(self._pseudo.size)
        by_bus = np.concatenate((np.r_[slots.loads], np.r_[slots.pseudo.start : slots.size + buses])).reshape(5, -1)
        others = np.setdiff1d(by_bus[:, np.isin(by_bus, chosen).any(axis=0)], np.flatnonzero(~in_use))
        return np.unique(np.concatenate((chosen, others, [len(along) - 2, len(along) - 1])))

    def _largest_residuals(self, tested: Ints, along: Floats, covariance: Floats) -> tuple[Floats, float]:
        """The size of each accepted hypothesis, and the χ² that they explain."""
        sizes, total = np.zeros(len(tested)), 0.0
        is_meter, least = tested < self._system.slots.pseudo.start, 1e-6 * np.abs(covariance.diagonal()) + 1e-12
        for _ in range(_FEW):
            size = along / np.maximum(covariance.diagonal(), least)
            explained = size * along * (covariance.diagonal() > least)
            unlikely = np.minimum((size / np.maximum(self._plausible[tested], 1e-12)) ** 2, _AGAINST_NEW_LOADS)
            significant = explained > max(SIGNIFICANT, _ECHO * total)
            merit = np.where(significant, explained - unlikely - _AGAINST_METERS * is_meter, -np.inf)
            if not significant[best := merit.argmax()]:
                break
            sizes[best], total = size[best], total + explained[best]
            along = along - covariance[best] * size[best]
            covariance = covariance - np.outer(covariance[best], covariance[best]) / covariance[best, best]
        return sizes, total

    def _widespread(self, fit: Fit) -> Floats:
        """The loads' steps along the steepest descent of χ², as one row."""
        slots, size = self._system.slots, np.tile(self._pseudo.size, 2)
        direction = np.zeros(slots.size)
        direction[slots.pseudo] = moves = size**2 * fit.weighted[slots.pseudo]
        curvature = float(direction @ self._system.solve(direction).weighted)
        return moves[None] * (direction @ fit.weighted) / max(curvature, 1e-300)
