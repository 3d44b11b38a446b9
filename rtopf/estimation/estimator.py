"""The state estimator. At each tick it fits the meters and the pseudo-measurements, and tests the fit for bad data."""

from dataclasses import replace

import numpy as np

from rtopf import compiled
from rtopf.arrays import Floats, phasors
from rtopf.estimation.bad_data import BadData
from rtopf.estimation.least_squares import Fit, LeastSquares
from rtopf.estimation.observability import lasting_errors, least_steps_seen
from rtopf.estimation.pseudo_measurements import PseudoMeasurements
from rtopf.estimation.readings import Readings, flows_in, with_ranges
from rtopf.powerflow.sparse_lu import SingularMatrix
from rtopf.problem.objective import Problem
from rtopf.problem.units import opened_in
from rtopf.scenario.sections.imperfections import Imperfections
from rtopf.signals import Measurement

_ITERATIONS, _SETTLED, _FAST_ENOUGH, _LONGEST_STEP = 30, 1e-5, 0.2, 0.3
"""Steps are in pu and radians. One that is not much shorter than the last calls for a new factorisation."""
_ROUNDS = 8
"""Of identifying bad data and fitting again."""


class Estimator:
    def __init__(self, problem: Problem, noise: Imperfections, step_s: float):
        self._problem, self._network, self._noise, self._step_s = problem, problem.network, noise, step_s
        self.pseudo, self._ends = (
            PseudoMeasurements(problem.network),
            np.zeros(problem.network.branches.node.shape, bool),
        )
        self._switched: Problem | None = None
        self._errors: dict[str, Floats] = {}
        self._x: Floats | None = None
        self._time_s: float | None = None

    def _follow(self, m: Measurement) -> None:
        """Make the equations anew if a branch has been switched, or a flow meter reports for the first time."""
        ends = self._ends | np.isfinite(flows_in(m, len(self._ends[0]))).any(axis=0)
        switched, more = self._problem.without(opened_in(m)), self._switched is None or (ends != self._ends).any()
        if more or switched is not self._switched:
            make = compiled.fastest(LeastSquares, "estimation.compiled_least_squares:CompiledLeastSquares")
            self.system, self._switched = make(switched, ends, self._noise.impedance_error), switched
            self._slots, self._ends = self.system.slots, ends
            self._bad_data: BadData | None = None
        if more:
            self.readings = Readings(self._network, self._slots, ends, self._noise, self._step_s)

    def estimate(self, measurement: Measurement) -> Measurement:
        """With no voltages if the measurement has none, or if no state fits it."""
        self._follow(measurement)
        slots, pseudo, readings = self._slots, self.pseudo, self.readings
        readings.take(measurement)
        if self._time_s is None:
            read, noise = (each[slots.loads] for each in readings.in_use())
            pseudo.begin(read, noise, self._noise.load_model_error)
        else:
            pseudo.advance(measurement.time_s - self._time_s)
        self._time_s = measurement.time_s
        self._in_use = readings.in_use()
        try:
            fit = None if measurement.vm_pu is None else self._fit_without_bad_data()
        except (SingularMatrix, np.linalg.LinAlgError):
            fit = None
        values, variance = self._in_use
        if fit is None or self._x is None:
            self._x = None
            readings.restore_all()
            load = np.where(np.isfinite(variance[slots.loads]), values[slots.loads], pseudo.mean)
            return self._filled(measurement, load, values[slots.devices])
        pseudo.correct(fit.weighted[slots.pseudo], fit.factors, self.system.information, variance[slots.loads])
        u = values[slots.devices] - variance[slots.devices] * fit.weighted[slots.devices]
        readings.review(np.concatenate((self.system.meters.expected(self._x), pseudo.mean, u)))
        return self._filled(measurement, pseudo.mean, u)

    def least_steps_seen(self) -> Floats:
        """By bus, as a share of its load."""
        return least_steps_seen(self.system, self.pseudo)

    def _fit_without_bad_data(self) -> Fit:
        for attempt in range(_ROUNDS):
            values, variance = self._in_use
            fit, x = self._gauss_newton(values, variance)
            if self._bad_data is None or (self._x is None and not attempt):
                self._bad_data = BadData(self.system, self.pseudo, self._network)
                if self._noise.load_model_error and x is not None and not self._errors:
                    self._errors = lasting_errors(self.system, self.pseudo, self._network, phasors(x))
            along = self._bad_data.along(fit)
            found = self._bad_data.identify(fit, along, np.isfinite(variance) & self.readings.trusted)
            if found is None or attempt + 1 == _ROUNDS:
                break
            self.readings.reject(found.meters, found.gross_errors)
            self.pseudo.allow(found.steps, found.factors)
            self._in_use = self.readings.in_use()
        if self._bad_data and x is not None:
            self._bad_data.remember(fit, along)
        self._x = x
        return fit

    def _gauss_newton(self, values: Floats, variance: Floats) -> tuple[Fit, Floats | None]:
        """The fit and the state, with one factorisation for as long as that converges fast.

        If it does not converge, as with a very gross error, the fit is the linear one at the start, with no state.
        """
        slots, system, buses = self._slots, self.system, len(self._network.buses.ids)
        residuals = np.zeros(slots.size)
        residuals[slots.loads] = values[slots.loads] - self.pseudo.mean

        def step_from(x: Floats, afresh: bool) -> Fit:
            v = phasors(x)
            if afresh:
                system.factor(v, variance, *self.pseudo.covariances())
            residuals[slots.state] = values[slots.state] - system.meters.expected(x)
            residuals[:buses] = _wrapped(residuals[:buses])
            return system.solve(residuals, system.imbalance(v, self.pseudo.mean, values[slots.devices]))

        x = start = self._flat_start(values, variance) if self._x is None else self._x
        before, slow = np.inf, True
        for _ in range(_ITERATIONS):
            size = np.abs((fit := step_from(x, slow or self._x is None)).dx).max()
            x = x + fit.dx / max(1, size / _LONGEST_STEP)
            if size < _SETTLED or size * size < _SETTLED * before < np.inf:  # the next would be below it
                return fit, x
            if x[self._network.nodes :].min() < _LONGEST_STEP:
                break
            slow, before = size > _FAST_ENOUGH * before or size > _LONGEST_STEP / 3, size
        return step_from(start, True), None

    def _flat_start(self, values: Floats, variance: Floats) -> Floats:
        """At the level of the voltages that are read."""
        v, buses = self._network.flat_voltages, len(self._network.buses.ids)
        read = values[buses : 2 * buses][np.isfinite(variance[buses : 2 * buses])]
        return np.concatenate((np.angle(v), np.full(len(v), np.median(read) if len(read) else 1.0)))

    def _filled(self, m: Measurement, load: Floats, u: Floats) -> Measurement:
        network, base = self._network, self._network.base_mva
        names = ("load_p_mw", "load_q_mvar", "p_mw", "q_mvar")
        filled = dict(zip(names, (*base * load.reshape(2, -1), *base * u.reshape(2, -1)), strict=True))
        filled |= with_ranges(m, network) | self._errors
        vm_pu = va_degree = None
        if self._x is not None:
            va, vm_pu = self._x[self.system.bus_rows].reshape(2, -1)
            va_degree = np.degrees(_wrapped(va))
        return replace(m, vm_pu=vm_pu, va_degree=va_degree, **filled)


def _wrapped(angles: Floats) -> Floats:
    return angles - 2 * np.pi * np.rint(angles / (2 * np.pi))
