"""Explaining scores that noise cannot: a real step in some loads, or a wild meter.

Each *suspect* is a direction h in which the claims may be wrong. With s the scores and S their covariance, it
explains (h·s)² / (h·S h) of the squared misfit, which is χ² with one degree of freedom if nothing is wrong. That
takes a solve, so suspects are first screened against the usual size of h·s.
"""

import numpy as np
from scipy import sparse

from rtopf.arrays import Floats, Ints, Mask, stream
from rtopf.estimation.least_squares import Claims, Fit, LeastSquares
from rtopf.estimation.load_prior import LoadPrior

_SCREEN, SURE = 16.0, 28.0
"""χ². Noise passes the second once in 8 million tests: about once in a morning on 300 buses."""
_MOST = 60
_REGIONS = 2
"""Each reaches two branches further than the last."""
_ECHO = 0.02
"""A suspect that explains less than this share of what the first did may only be the first one's nonlinearity."""
_FEW, _MOST_OF_IT = 6, 0.8
"""Unless so few suspects explain this share of the extra misfit, many loads have moved and none can be named."""
_PROBES, _FORGETTING = 24, 0.98
_DOUBT_OF_METERS, _DOUBT_OF_REGIONS, _DOUBT_OF_NEW_LOADS, _TIE = 9.0, 5.0, 25.0, 4.0
"""χ² by which a wild meter, a region's step, and a step of many times a load's size must beat an ordinary step; and
within which the steps of two buses cannot be told apart."""


class Surprises:
    def __init__(self, claims: Claims, prior: LoadPrior, neighbours: sparse.csr_matrix):
        """The suspects: each claim alone, each bus's whole load, the unmetered loads around each, and each shape."""
        size, buses, self._claims = prior.size, len(prior.size) // 2, claims
        together = sparse.hstack([sparse.diags(part) for part in np.split(prior.mean, 2)], format="csr")
        unmetered = np.flatnonzero((size > 0)[:buses] & ~prior.metered[:buses])
        around, regions = neighbours[unmetered], []
        for _ in range(_REGIONS):
            around = around @ neighbours @ neighbours
            regions.append((around[:, unmetered] > 0) @ together[unmetered])
        steps = sparse.vstack((together, *regions, sparse.csr_matrix(prior.shapes)))
        before = sparse.csr_matrix((steps.shape[0], claims.prior.start))
        self.suspects = sparse.vstack((sparse.identity(claims.size), sparse.hstack((before, steps))), format="csr")
        self.first_shape = self.suspects.shape[0] - len(prior.shapes)
        self._plausible = np.concatenate((np.full(claims.prior.start, np.inf), size, np.ones(steps.shape[0])))
        self._doubt = np.zeros(len(self._plausible))
        self._doubt[claims.meters], self._doubt[claims.size + buses : self.first_shape] = (
            _DOUBT_OF_METERS,
            _DOUBT_OF_REGIONS,
        )
        self._usual, self._usual_misfit = np.zeros(len(self._plausible)), 0.0

    def calibrate(self, system: LeastSquares, variance: Floats) -> None:
        """The usual sizes at the start, from random noise."""
        noise = np.sqrt(np.where(np.isfinite(variance), variance, 0))
        draws = stream(0, "probes").standard_normal((_PROBES, len(noise))) * noise
        fits = [system.solve(draw) for draw in draws]
        self._usual = np.mean([(self.suspects @ fit.scores) ** 2 for fit in fits], axis=0)
        self._usual_misfit = float(np.mean([system.misfit(fit) for fit in fits]))

    def remember(self, system: LeastSquares, fit: Fit) -> None:
        self._usual_misfit += (1 - _FORGETTING) * (system.misfit(fit) - self._usual_misfit)
        squares = (self.suspects @ fit.scores) ** 2
        self._usual += (1 - _FORGETTING) * (squares - self._usual) * (squares > 0)

    def find(self, system: LeastSquares, fit: Fit, believed: Mask) -> tuple[Ints, Floats] | None:
        """The suspects that explain the scores, and by how much each is off. None if no few of them do."""
        along = self.suspects @ fit.scores
        screened = along**2 / np.maximum(self._usual, 1e-12)
        meters = self._claims.meters  # a wild reading's own size may have raised its variance
        screened[meters] = np.maximum(screened[meters], along[meters] ** 2 * system.variance[meters]) * believed
        chosen = np.flatnonzero(screened > _SCREEN)
        chosen = chosen[np.argsort(-screened[chosen])[:_MOST]]
        if not len(chosen):
            return chosen, np.empty(0)
        # A load's step and its meter's fault, or a common step, are each other's rivals, so all are heard.
        chosen = np.union1d(chosen, [*self._rivals(chosen, believed), *range(self.first_shape, len(along))]).astype(int)
        directions, along = self.suspects[chosen], along[chosen]
        overlap = directions @ np.array([system.solve(each).scores for each in directions.toarray()]).T
        found: dict[int, float] = {}
        is_meter, least = chosen < self._claims.prior.start, 1e-6 * np.abs(overlap.diagonal()) + 1e-12
        left = extra = system.misfit(fit) - self._usual_misfit
        for _ in range(_FEW):
            off = along / np.maximum(overlap.diagonal(), least)
            explained = off * along * (overlap.diagonal() > least)
            unlikely = np.minimum((off / np.maximum(self._plausible[chosen], 1e-12)) ** 2, _DOUBT_OF_NEW_LOADS)
            merit = np.where(
                explained > max(SURE, _ECHO * (extra - left)),
                explained - unlikely - self._doubt[chosen],
                -np.inf,
            )
            if merit[best := merit.argmax()] == -np.inf:
                break
            ties = [best] if is_meter[best] else np.flatnonzero((merit > merit[best] - _TIE) & ~is_meter)
            found |= {chosen[k]: off[k] / (1 if k == best else len(ties) ** 0.5) for k in ties}
            left -= explained[best]
            along = along - overlap[best] * off[best]
            overlap = overlap - np.outer(overlap[best], overlap[best]) / overlap[best, best]
        # The misfit itself varies by about the root of twice its mean.
        if found and left > (1 - _MOST_OF_IT) * extra + 3 * np.sqrt(2 * self._usual_misfit):
            return None
        return np.array(list(found), dtype=int), np.array(list(found.values()))

    def _rivals(self, chosen: Ints, believed: Mask) -> Ints:
        claims, buses = self._claims, (self._claims.size - self._claims.prior.start) // 2
        on_loads = chosen[(chosen >= claims.prior.start) & (chosen < claims.size + buses)] - claims.prior.start
        on_meters = chosen[(chosen >= claims.loads.start) & (chosen < claims.loads.stop)] - claims.loads.start
        bus = np.union1d(on_loads, on_meters) % buses
        meters = claims.loads.start + np.concatenate((bus, bus + buses))
        return np.concatenate((meters[believed[meters]], *(claims.prior.start + k * buses + bus for k in range(3))))
