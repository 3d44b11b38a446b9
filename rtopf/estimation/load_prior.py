"""What is expected of each bus's load before a tick's meters are read. Arrays are by bus, P and then Q.

Loads move together along a few *shapes*, each with a factor and its trend, and each wanders on its own too. How fast
is learnt: a prior that is too firm is corrected the same way tick after tick, and one that is too loose back and forth.
"""

import numpy as np

from rtopf.arrays import Floats, Mask, clip, stack, sum_at
from rtopf.network.model import Network

_WANDER = 1.5e-8
"""The least variance that a load gains in a second, over its size squared: 0.03% in 6 s."""
_TURN, _DRIFT, _FIRST_TREND = 1e-13, 1e-10, 1e-9
"""The same for a factor's trend and for the factor itself, and the trend's first variance. A system's load changes
by some 10% in an hour, and changes its pace within a few minutes."""
_UNKNOWN_SPREAD, _LEAST_SPREAD, _ENOUGH_METERS = 0.2, 0.003, 5
"""How far loads lie off the shapes at the start, where too few meters show it, and at the least."""
_FADING = 0.6
"""What a tick leaves of an unmetered load's variance. Its true variance would keep all that the meters cannot tell
from its neighbours', and so let their noise through for ever."""
_LEARNING, _RELAXING, _LOOSEST = 0.1, 0.02, 14.0
"""For the logarithm of a variance: its step, its fall while nothing speaks for it, and its most."""


class LoadPrior:
    def __init__(self, network: Network, metered: Mask):
        count = len(network.buses.ids)
        loads, sgens = (stack(sum_at(rows.bus, rows.power, count)) for rows in (network.loads, network.sgens))
        self.mean = loads - sgens + stack(network.other_demand)
        shapes = [(loads, 1.0), (sgens, 1.0), (loads * ~metered * (loads * metered).any(), 0.01)]
        shapes = [pair for pair in shapes if pair[0].any()] or shapes[:1]
        self.shapes, self._pace = np.array([shape for shape, _ in shapes]), np.array([pace for _, pace in shapes])
        parts = np.abs(loads) + np.abs(sgens) + np.abs(stack(network.other_demand))
        self.size = np.maximum(parts, 0.2 * np.tile(np.hypot(parts[:count], parts[count:]), 2))
        self.variance = np.zeros(2 * count)
        self._trend, self._known = np.zeros(len(shapes)), len(shapes)
        self._covariance = np.diag(np.concatenate((self._pace**2, _FIRST_TREND * self._pace)))
        self._looseness, self._lately, self._square = np.zeros((3, 2 * count + len(shapes)))
        self.metered, self._typical = metered, 0.0

    @property
    def covariance(self) -> Floats:
        """Of the factors. It may be added to."""
        return self._covariance[: self._known, : self._known]

    def begin(self, read: Floats, noise: Floats) -> None:
        """The unmetered loads are taken to lie as far off the shapes as the metered ones, `read`, do."""
        used, spread = np.isfinite(noise) & (self.size > 0), _UNKNOWN_SPREAD**2
        if used.sum() >= 2 * _ENOUGH_METERS:
            ratio = np.abs(read - np.median(read[used] / self.size[used]) * self.mean) / np.maximum(self.size, 1e-300)
            used[np.argsort(-ratio * used)[:2]] = False  # they may be wild
            size, apart = self.size[used], (read - self.mean)[used]
            shapes = self.shapes[:, used].T
            off = apart - shapes @ np.linalg.lstsq(shapes / size[:, None], apart / size)[0]
            spread = max((off**2 - noise[used]).sum() / (size**2).sum(), _LEAST_SPREAD**2)
        self.variance = spread * self.size**2
        self._covariance[np.diag_indices(self._known)] += spread

    def advance(self, passed_s: float) -> None:
        known, scale = self._known, np.exp(self._looseness)
        self.mean = self.mean + passed_s * self._trend @ self.shapes
        wander = np.where(self.metered, _WANDER * passed_s, max((1 - _FADING) * self._typical, _WANDER * passed_s))
        self.variance = self.variance + wander * scale[:-known] * np.maximum(self.size, np.abs(self.mean)) ** 2
        move = np.kron([[1, passed_s], [0, 1]], np.eye(known))
        gained = _TURN * np.array([[passed_s**3 / 3, passed_s**2 / 2], [passed_s**2 / 2, passed_s]])
        gained[0, 0] += _DRIFT * passed_s
        self._covariance = move @ self._covariance @ move.T + np.kron(gained, np.diag(self._pace * scale[-known:]))

    def loosen(self, moves: Floats, read: Floats, noise: Floats) -> None:
        """Many loads have stepped, roughly by `moves`. A metered one shows by how much."""
        apart = (read - self.mean) ** 2
        stepped = np.where(apart > 9 * (noise + self.variance), apart, 0)
        spread = (np.maximum(stepped, moves**2)).sum() / (self.size**2).sum()
        self.variance = self.variance + np.where(np.isfinite(noise), stepped, moves**2 + 3 * spread * self.size**2)

    def correct(self, scores: Floats, noise: Floats, factors: Floats, information: Floats) -> None:
        """Take in a fit: the prior's `scores`, the variance of the loads' meters, and what it says of the factors."""
        known, across, read = self._known, self._covariance[:, : self._known].copy(), np.isfinite(noise)
        self.mean = self.mean + factors @ self.shapes - self.variance * scores
        self._trend += across[known:] @ np.linalg.solve(across[:known], factors)
        self._covariance -= (
            across @ np.linalg.solve(np.eye(known) + information @ across[:known], information) @ across.T
        )
        self._covariance = (self._covariance + self._covariance.T) / 2
        self.metered = read | self.metered
        if (usual := read & (self.size > 0)).any():
            self._typical = float(np.median(self.variance[usual] / self.size[usual] ** 2))
        self.variance = self.variance * np.where(read, 1 / (1 + self.variance / noise), _FADING)
        self._learn(np.concatenate((scores, self.shapes @ scores)), np.append(~read, np.zeros(known)))

    def _learn(self, scores: Floats, unmetered: Floats) -> None:
        """Each variance follows the correlation of its score with the last few, in standard deviations."""
        self._square += np.where(self._square > 0, 0.1, 1) * (scores**2 - self._square)
        agreement = clip(3 * scores * self._lately / np.maximum(self._square, 1e-300), -3, 3)
        self._lately += 0.2 * (scores - self._lately)
        self._looseness = clip(self._looseness + _LEARNING * agreement - _RELAXING * unmetered, 0, _LOOSEST)
