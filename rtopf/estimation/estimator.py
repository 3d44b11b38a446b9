"""The state estimator: at each tick, the meters and the loads' prior in one weighted least-squares fit."""

from collections import deque
from dataclasses import replace

import numpy as np

from rtopf.arrays import Complexes, Floats, Ints
from rtopf.estimation.least_squares import TIE, Fit, LeastSquares
from rtopf.estimation.load_prior import LoadPrior
from rtopf.estimation.readings import Readings
from rtopf.estimation.surprises import Surprises
from rtopf.powerflow.flat_start import flat_voltages
from rtopf.powerflow.sparse_lu import SingularMatrix
from rtopf.problem.objective import Problem
from rtopf.scenario.sections.imperfections import Imperfections
from rtopf.signals import Measurement

_ITERATIONS, _SETTLED, _FAST_ENOUGH, _LONGEST_STEP = 30, 1e-5, 0.2, 0.3
"""Steps are in pu and radians. One that is not much shorter than the last calls for a new factorisation."""
_ROUNDS = 8
"""Of looking for surprises and fitting again."""
_UNREAD, _UNREAD_TIE = 1.0, 400.0
"""The variance, in pu², of a device's output that no meter gives. An area's tie may carry that of many."""
_HISTORY = 200


class Estimator:
    """It starts at the first measurement, whose gaps show which loads are unmetered."""

    def __init__(self, problem: Problem, noise: Imperfections, step_s: float, first: Measurement):
        self._network, self._step_s = problem.network, step_s
        self.readings = Readings(self._network, noise)
        self.prior = LoadPrior(self._network, np.isfinite(np.concatenate((first.load_p_mw, first.load_q_mvar))))
        self.system = LeastSquares(problem, self.prior.shapes, noise.impedance_error)
        self._claims, node = self.system.claims, self._network.buses.node
        self._surprises = Surprises(self._claims, self.prior, (self._network.admittance != 0)[node][:, node])
        self._unread = np.tile(np.where(self._network.devices.table == TIE, _UNREAD_TIE, _UNREAD), 2)
        self._x: Floats | None = None
        self._time_s: float | None = None
        self._last = np.zeros(self._claims.meters.stop)
        """What each meter should have read at the last tick."""
        self._last[self._claims.devices] = self._network.devices.initial
        self._change = np.zeros(len(self._last))
        """The mean square of its change in a step."""
        self._loads: deque[tuple[float, Floats]] = deque(maxlen=_HISTORY)

    def estimate(self, measurement: Measurement) -> Measurement:
        """With no voltages if the measurement has none, or if no state fits it."""
        claims, prior, now_s = self._claims, self.prior, measurement.time_s
        self.readings.take(measurement)
        if self._time_s is not None:
            prior.advance(now_s - self._time_s)
        values, variance = self._claimed(now_s)
        if self._time_s is None:
            prior.begin(values[claims.loads], variance[claims.loads])
        passed, self._time_s = None if self._time_s is None else (now_s - self._time_s) / self._step_s, now_s
        try:
            fit = None if measurement.vm_pu is None else self._explain(now_s)
        except (SingularMatrix, np.linalg.LinAlgError):
            fit = None
        values, variance = self._claimed(now_s)
        if fit is None or self._x is None:
            self._x = None
            self.readings.pardon()
            load = np.where(np.isfinite(variance[claims.loads]), values[claims.loads], prior.mean)
            return self._filled(measurement, None, load, values[claims.devices])
        prior.correct(fit.scores[claims.prior], variance[claims.loads], fit.factors, self.system.information)
        u = values[claims.devices] - (variance[claims.devices] * fit.scores[claims.devices])
        expected = np.concatenate((self._x[self.system.bus_rows], prior.mean, u))
        if passed:
            self._change += 0.1 * (((expected - self._last) / passed) ** 2 - self._change)
        self._last = expected
        self._loads.append((now_s, prior.mean))
        self._surprises.remember(self.system, fit)
        self.readings.review(now_s, expected)
        return self._filled(measurement, self._x, prior.mean, u)

    def _claimed(self, now_s: float) -> tuple[Floats, Floats]:
        """Every claim's value and variance. An old reading counts for less; an old load follows its estimate."""
        claims, readings = self._claims, self.readings
        used, age = readings.believed, np.minimum((now_s - readings.time_s) / self._step_s, 1e6)
        used[claims.loads] &= readings.fresh[claims.loads]  # the prior holds it already
        values = np.where(used, readings.values, self._last)
        variance = np.where(used, readings.variance(self._last) + age**2 * self._change, np.inf)
        variance[claims.devices] = np.minimum(variance[claims.devices], self._unread)
        if len(old := np.flatnonzero((used & (age > 0))[claims.loads])) and self._loads:
            times_s = [time_s for time_s, _ in self._loads]
            then = np.searchsorted(times_s, readings.time_s[claims.loads][old]).clip(max=len(times_s) - 1)
            for k in np.unique(then):
                values[claims.loads][old[then == k]] += (self.prior.mean - self._loads[k][1])[old[then == k]]
        return np.concatenate((values, self.prior.mean)), np.concatenate((variance, self.prior.variance))

    def _explain(self, now_s: float) -> Fit | None:
        """Fit; loosen the prior where loads have stepped, and drop wild meters; fit again."""
        claims, surprises, cold = self._claims, self._surprises, self._x is None
        for attempt in range(_ROUNDS):
            values, variance = self._claimed(now_s)
            start = self._start(values, variance) if self._x is None else self._x
            fit, x = self._fit(start, values, variance)
            if cold and not attempt:
                surprises.calibrate(self.system, variance)
            if attempt + 1 == _ROUNDS:
                break
            believed = np.isfinite(variance[claims.meters]) & self.readings.believed
            if (found := surprises.find(self.system, fit, believed)) is None:
                self.prior.loosen(self._likeliest_moves(fit), values[claims.loads], variance[claims.loads])
            elif len(found[0]):
                self._accept(*found)
            else:
                break
        self._x = x
        return None if x is None else fit

    def _accept(self, suspects: Ints, off: Floats) -> None:
        claims, prior, surprises = self._claims, self.prior, self._surprises
        wild, common = suspects < claims.prior.start, suspects >= surprises.first_shape
        self.readings.reject(suspects[wild], off[wild])
        shapes = suspects[common] - surprises.first_shape
        prior.covariance[shapes, shapes] += off[common] ** 2
        steps = surprises.suspects[suspects[~wild & ~common]][:, claims.prior]
        prior.variance = prior.variance + steps.power(2).T @ off[~wild & ~common] ** 2

    def _likeliest_moves(self, fit: Fit) -> Floats:
        """The loads' steps along the steepest descent of the misfit."""
        direction = np.zeros(self._claims.size)
        direction[self._claims.prior] = moves = -(self.prior.size**2) * fit.scores[self._claims.prior]
        return -moves * (direction @ fit.scores) / max(float(direction @ self.system.solve(direction).scores), 1e-300)

    def _fit(self, start: Floats, values: Floats, variance: Floats) -> tuple[Fit, Floats | None]:
        """Gauss–Newton on the voltages, with one factorisation for as long as that converges fast.

        If it does not converge, as with a very wild meter, the fit is the linear one at `start`, with no voltages.
        """
        claims, system, buses = self._claims, self.system, len(self._network.buses.ids)
        misfit = np.zeros(claims.size)
        misfit[claims.loads] = values[claims.loads] - values[claims.prior]

        def step_from(x: Floats, afresh: bool) -> Fit:
            v = self._voltages(x)
            if afresh:
                system.factor(v, variance, self.prior.covariance)
            misfit[claims.voltages] = values[claims.voltages] - x[system.bus_rows]
            misfit[:buses] = (misfit[:buses] + np.pi) % (2 * np.pi) - np.pi
            return system.solve(misfit, system.imbalance(v, values[claims.prior], values[claims.devices]))

        x, before, slow = start, np.inf, True
        for _ in range(_ITERATIONS):
            size = np.abs((fit := step_from(x, slow or self._x is None)).dx).max()
            x = x + fit.dx / max(1, size / _LONGEST_STEP)
            if size < _SETTLED:
                return fit, x
            if x[self._network.nodes :].min() < _LONGEST_STEP:
                break
            slow, before = size > _FAST_ENOUGH * before or size > _LONGEST_STEP / 3, size
        return step_from(start, True), None

    def _start(self, values: Floats, variance: Floats) -> Floats:
        """Flat, at the level of the voltages that are read."""
        v, buses = flat_voltages(self._network), len(self._network.buses.ids)
        read = values[buses : 2 * buses][np.isfinite(variance[buses : 2 * buses])]
        return np.concatenate((np.angle(v), np.full(len(v), np.median(read) if len(read) else 1.0)))

    def _voltages(self, x: Floats) -> Complexes:
        va, vm = x[: self._network.nodes], x[self._network.nodes :]
        return vm * (np.cos(va) + 1j * np.sin(va))

    def _filled(self, m: Measurement, x: Floats | None, load: Floats, u: Floats) -> Measurement:
        """A device that has not reported its range has the network's."""
        network, base = self._network, self._network.base_mva
        v = None if x is None else self._voltages(x)[network.buses.node]
        names = ("load_p_mw", "load_q_mvar", "p_mw", "q_mvar")
        filled = dict(zip(names, (*np.split(base * load, 2), *np.split(base * u, 2)), strict=True))
        own = (*np.split(base * network.devices.lower, 2), *np.split(base * network.devices.upper, 2))
        for name, default in zip(("p_min_mw", "q_min_mvar", "p_max_mw", "q_max_mvar"), own, strict=True):
            filled[name] = np.where(np.isnan(getattr(m, name)), default, getattr(m, name))
        vm_pu, va_degree = (None, None) if v is None else (np.abs(v), np.angle(v, deg=True))
        return replace(m, vm_pu=vm_pu, va_degree=va_degree, **filled)  # type: ignore[arg-type]
