"""Keeping time with partners under other sub-brokers.

In a tree of brokers, HELICS 3.6 may not hold federates with plain endpoints to each other's time. It does hold those
with a targeted link, so two of ours get one, on which nothing is sent. Another program cannot be given one. Instead,
this federate depends on it, and moves a barrier ahead of it.
"""

from typing import Any

import helics as h

_JUST_AFTER_S = 1e-7


class SubBrokerSync:
    def __init__(self, federate: Any, endpoint: str, ours: list[str], others: list[str], number: int):
        """`ours` are partners' endpoints, and `others` federates' names. `number` tells our barriers apart."""
        self._federate, self._number = federate, number
        if ours:
            clock = h.helicsFederateRegisterGlobalTargetedEndpoint(federate, f"{endpoint}/clock", "")
            h.helicsEndpointSetOption(clock, h.HELICS_HANDLE_OPTION_CONNECTION_OPTIONAL, 1)
            for partner in ours:
                h.helicsEndpointAddSourceTarget(clock, f"{partner}/clock")
                h.helicsEndpointAddDestinationTarget(clock, f"{partner}/clock")
        self.others = {name: h.helicsCreateQuery(name, "isinit") for name in others}
        for name, query in self.others.items():
            h.helicsQuerySetOrdering(query, h.HELICS_SEQUENCING_MODE_ORDERED)
            h.helicsFederateAddDependency(federate, name)
        self.allow(0)

    def allow(self, time_s: float) -> None:
        """Let the others go up to `time_s`."""
        for name, query in self.others.items():
            h.helicsQueryExecute(query, self._federate)  # a command would overtake the messages sent before it
            h.helicsFederateSendCommand(
                self._federate, name, f"set barrier {time_s + _JUST_AFTER_S:.9f} {self._number}"
            )

    def release(self) -> None:
        for name in self.others:
            h.helicsFederateSendCommand(self._federate, name, f"clear barrier {self._number}")
