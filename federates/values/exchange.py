"""The grid's values: when it reads and publishes within a step, and iteration until its inputs settle."""

from collections.abc import Callable

from federates.runtime.session import Session
from federates.values.declared import warn_of_unused
from federates.values.inputs import subscriptions
from federates.values.outputs import Outputs
from rtopf.errors import RunError
from rtopf.plant.plant import Plant
from rtopf.scenario.schema import Scenario
from rtopf.signals import Measurement

_SECOND_S = 1e-6
"""A federate that is this much late sees what partners publish at the time itself."""


class Exchange:
    def __init__(
        self, session: Session, scenario: Scenario, plant: Plant, note: Callable[[float, str, float], None],
        reject: Callable[[float, str], None],
    ):  # fmt: skip
        self._session, self._time, self._plant, self._note, self._reject = session, scenario.time, plant, note, reject
        values, network = scenario.values, plant.units.network
        self._inputs, self._outputs = subscriptions(scenario, network), Outputs(values.publish, network)
        self._iteration = values.iterate
        self.offset_s = _SECOND_S * (bool(values.subscribe) and values.grid_goes == "second" and not values.iterate)
        """How long after a step's start the grid begins it."""

    def start(self) -> None:
        """From registering the values to the first step. Partners get the starting state at initialisation."""
        session, sources = self._session, self._inputs.sources
        warn_of_unused(session, [sink.register(session) for sink in self._outputs.sinks], sources.register(session))
        sources.initialise()
        self._warn_of_partners_that_wait()
        if self._iteration and self._iteration.at_start:
            self._settle(0, session.begin)
        else:
            self._outputs.publish(self._plant)
            session.begin()
        if self.offset_s:
            session.advance(self.offset_s)

    def begin(self, step: int) -> Measurement:
        if self._iteration:
            after_s = self._session.time_s + _SECOND_S
            return self._settle(step, lambda iterate: self._session.advance(after_s, iterate))
        self._inputs.sources.read(self._reject)
        measurement = self._plant.begin(step, self._inputs.overrides())
        self._outputs.publish(self._plant)
        return measurement

    def close(self) -> None:
        self._inputs.sources.close(self._time.duration_s - self._time.step_s)

    def _settle(self, step: int, move_on: Callable[[bool], bool]) -> Measurement:
        """HELICS lets the grid move on once no partner has anything new for it at this time."""
        assert self._iteration is not None
        inputs, rounds, change, published, moved_on = self._inputs, 0, 0.0, None, False
        while True:
            inputs.sources.read(self._reject)
            measurement = self._plant.begin(step, overrides := inputs.overrides())
            change = float("inf") if published is None else inputs.change(published, overrides)
            if moved_on:
                break
            if change > self._iteration.tolerance and rounds < self._iteration.max_rounds:
                self._outputs.publish(self._plant)
                published, rounds = overrides, rounds + 1
            # A partner that keeps sending values gets no more answers, and must then move on itself.
            moved_on = move_on(change <= self._iteration.tolerance or published is overrides)
        self._note(measurement.time_s, "rounds", rounds)
        if change > self._iteration.tolerance:
            self._note(measurement.time_s, "not_settled", change)
        return measurement

    def _warn_of_partners_that_wait(self) -> None:
        session = self._session
        for name in set(session.members) - {session.name} if self.offset_s and self._outputs.sinks else ():
            try:
                waits = session.ask("config", name).get("wait_for_current_time_updates")
            except RunError:  # it has left already
                continue
            if waits:
                session.warn(
                    f"'{name}' waits for current values, but the grid goes second, so it gets those of the step "
                    f"before. "
                    "Set values.grid_goes: first, or values.iterate."
                )
