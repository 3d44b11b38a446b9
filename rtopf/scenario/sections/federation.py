"""`federation`."""

from typing import Literal

from rtopf.scenario.sections.base import Name, Period, Positive, Section


class Endpoints(Section):
    grid: Name = "grid/messages"
    """Sends measurements, receives commands."""
    controller: Name = "controller/messages"
    """Receives measurements and resets, sends commands and reset requests."""
    slow_opf: Name = "slow_opf/messages"
    """Receives measurements and reset requests, sends resets."""
    grid_log: Name = "grid/log"
    """Receives the other two federates' timings and counts, for the results."""
    controller_log: Name = "controller/log"
    """Sends them."""
    slow_opf_log: Name = "slow_opf/log"
    """Sends them."""


class Federation(Section):
    prefix: str = ""
    """Put before the default federate names, every endpoint and every published key."""
    endpoints: Endpoints = Endpoints()
    encoding: Literal["binary", "json"] = "binary"
    """How messages are sent. Both are always understood."""
    poll_s: Period = 0.1
    """How often, in simulated time, a federate looks for a measurement that is overdue."""
    join_timeout_s: Positive = 60
    """How long, in real time, to wait for the broker and the other federates."""
    stall_timeout_s: Positive = 600
    """How long, in real time, to wait for one time grant."""
    realtime: bool = False
    """Keep to the wall clock. HELICS's own `realtime` flag, in the federate's config, does the same."""
    realtime_lag_s: Positive | None = None
    """How far behind the clock to wait for the other federates. Default: the config's `rt_lag`, or HELICS's 0.2."""

    def endpoints_of(self, role: str) -> tuple[str, str]:
        """The full names of its endpoints for messages and for the log. An area's follow from its role."""
        named = dict(self.endpoints)
        return (
            self.prefix + named.get(role, f"{role}/messages"),
            self.prefix + named.get(f"{role}_log", f"{role}/log"),
        )
