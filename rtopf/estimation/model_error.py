"""Feedback from measured voltages.

At the measured state, a wrong model leaves a power mismatch at each node. Counted as extra demand, it makes the
model reproduce the measured voltages, so that a violation which the model would miss is seen and removed.
Measurement noise leaves a mismatch too, but one that does not last. So the mismatch runs through filters of
several gains, and the one that has best foreseen the next mismatch is used.
"""

import numpy as np

from rtopf.arrays import Floats

_GAINS = np.array([0, 0.01, 0.03, 0.1, 0.3, 1])
_FORGETTING = 0.9


class ModelError:
    def __init__(self, size: int, tolerance: float):
        self._estimates, self._errors = np.zeros((len(_GAINS), size)), np.zeros(len(_GAINS))
        self._count, self._tolerance = 0, tolerance

    def observe(self, mismatch: Floats) -> None:
        if not self._count and np.abs(mismatch).max() < self._tolerance:
            return
        surprise = mismatch - self._estimates
        self._count += 1
        self._errors = _FORGETTING * self._errors + (surprise * surprise).sum(axis=1)
        self._estimates += np.where(_GAINS > 0, np.maximum(_GAINS, 1 / self._count), 0)[:, None] * surprise

    @property
    def offset(self) -> Floats:
        return self._estimates[self._errors.argmin()]
