"""The inequalities of the Newton method, each with a slack s > 0 and a multiplier z > 0 that aim for s z = μ.

Arrays have a row for the lower bounds and one for the upper. Eliminating ds and dz from the Newton system leaves
a `slope` for the gradient and a `bend` for the Hessian of each bounded quantity.
"""

from dataclasses import dataclass

import numpy as np

from rtopf.arrays import Floats, clip

SIGN = np.array([[-1.0], [1.0]])
_KEPT = 0.02
"""Each slack and multiplier, on its own, keeps at least this share of itself in one iteration."""
_NARROW = 1e-9
_DRIFT = 1e4


class Boxes:
    """Bounds that the iterate never leaves. It is stored as its relative place, so it follows a box that moves."""

    def __init__(self, value: Floats, lower: Floats, upper: Floats, mu: float):
        self.mu = mu
        self._place = clip((value - lower) / np.maximum(upper - lower, _NARROW), 1e-9, 1 - 1e-9)
        self.z = np.zeros((2, len(value)))
        self.fixed = np.ones(len(value), dtype=bool)
        self._width = np.ones(len(value))
        self._lower = lower
        self.move(lower, upper, keep=False)

    def move(self, lower: Floats, upper: Floats, keep: bool = True) -> None:
        fixed = upper - lower < _NARROW
        opened = self.fixed & ~fixed
        self._lower, self._width, self.fixed = lower, np.where(fixed, 1.0, upper - lower), fixed
        if opened.any():
            if keep:
                self._place = np.where(opened, 0.5, self._place)
            self.z = np.where(opened, self.mu / self.s, self.z)

    @property
    def value(self) -> Floats:
        return self._lower + self._place * self._width * ~self.fixed

    @property
    def s(self) -> Floats:
        return np.array([self._place, 1 - self._place]) * self._width

    def terms(self) -> tuple[Floats, Floats]:
        s = self.s
        return self.mu / s[1] - self.mu / s[0], self.z[0] / s[0] + self.z[1] / s[1]

    def advance(self, change: Floats, length: float) -> None:
        s = self.s
        z = self.z + length * ((self.mu + self.z * SIGN * change) / s - self.z)
        place = self._place + length * change / self._width
        self._place = clip(clip(place, _KEPT * self._place, 1 - _KEPT * (1 - self._place)), 1e-13, 1 - 1e-13)
        self.z = np.maximum(np.maximum(z, _KEPT * self.z), self.mu / (_DRIFT * self.s))

    def centre(self, z: Floats) -> None:
        """Take estimated multipliers, and step off each bound to where s z = μ."""
        gap = np.minimum(self.mu / np.maximum(z, 1e-300), 1e-3 * self._width) / self._width
        self._place = clip(self._place, gap[0], 1 - gap[1])
        self.z = self.mu / self.s


@dataclass(frozen=True)
class Linearised:
    """Each multiplier moves by `pull` + `stiffness` · (the change in its excess)."""

    pull: Floats
    stiffness: Floats
    slope: Floats
    bend: Floats


class Limits:
    """Bounds on the limited quantities, which may be passed by e(z) at a price.

    For a penalty w eᵖ, the multiplier is its slope, so e(z) = (z / (p w))^(1 / (p - 1)). A hard limit gives way
    only as z nears a high `ceiling`, with e(z) = μ / (ceiling - z): the iterate then seeks the least violation.
    """

    def __init__(self, weight: Floats, exponent: float, ceiling: Floats | None, mu: float):
        self.mu, self._weight, self._exponent, self._ceiling = mu, weight, exponent, ceiling
        self.s = self.z = np.ones((2, len(weight)))

    def _give(self, z: Floats) -> tuple[Floats, Floats]:
        """e and its derivative."""
        if self._ceiling is None:
            give = (z / (self._exponent * self._weight)) ** (1 / (self._exponent - 1))
            return give, give / ((self._exponent - 1) * z)
        give = self.mu / (self._ceiling - z)
        return give, give / (self._ceiling - z)

    def linearise(self, excess: Floats) -> Linearised:
        give, rate = self._give(self.z)
        stiffness = 1 / (self.s / self.z + rate)
        pull = stiffness * (excess - give + self.mu / self.z)
        z = self.z + pull
        return Linearised(pull, stiffness, z[1] - z[0], stiffness[0] + stiffness[1])

    def advance(self, linearised: Linearised, change: Floats, length: float) -> None:
        dz = linearised.pull + linearised.stiffness * SIGN * change
        ds = (self.mu - self.s * (self.z + dz)) / self.z
        self.s = np.maximum(self.s + length * ds, np.maximum(_KEPT * self.s, 1e-14))
        z = np.maximum(np.maximum(self.z + length * dz, _KEPT * self.z), self.mu / (_DRIFT * self.s))
        self.z = z if self._ceiling is None else np.minimum(z, self._ceiling - _KEPT * (self._ceiling - self.z))

    def centre(self, z: Floats, excess: Floats) -> None:
        """Take estimated multipliers, with the slacks that go with them."""
        self.z = np.maximum(z, self.mu / np.maximum(-excess, 1e-4))
        if self._ceiling is not None:
            self.z = np.minimum(self.z, self._ceiling / 2)
        self.s = np.maximum(self.mu / self.z, -excess)

    def yielding(self, excess: Floats) -> bool:
        """Whether a hard limit has given way."""
        return self._ceiling is not None and bool(((self.z > self._ceiling / 2) & (excess > 1e-5)).any())
