"""`loads`."""

from rtopf.scenario.sections.base import Fraction, Period, Section
from rtopf.scenario.sections.profiles import Group, Profile


class Noise(Section):
    amplitude: Fraction = 0.05
    """A load's factor deviates by `amplitude / sqrt(P in MW)`, and by `amplitude` below 1 MW."""
    interval_s: Period = 300
    """The time between the Gaussian knots; the noise is linear between them."""


class Loads(Section):
    profile: Profile | None = None
    """The factor on every load's P and Q. Default: 1, or a SimBench network's own profiles."""
    groups: list[Group] = []
    """Profiles for some loads, in place of `profile`."""
    noise: Noise = Noise()
