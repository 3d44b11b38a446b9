"""`events`."""

from typing import Self

from pydantic import model_validator

from rtopf.scenario.sections.base import NonNegative, Seconds, Section


class Event(Section):
    at_s: Seconds
    """It acts from the first step that starts at or after this time."""
    until_s: Seconds | None = None
    """When it ends. Default: never."""
    trip: int | None = None
    """The id of a `gen` to disconnect."""
    load_factor: NonNegative | None = None
    """A factor on loads."""
    buses: list[int] | None = None
    """Where `load_factor` acts. Default: everywhere."""

    @model_validator(mode="after")
    def _one_action(self) -> Self:
        if (self.trip is None) == (self.load_factor is None) or (self.trip is not None and self.buses):
            raise ValueError("give either trip, or load_factor with optional buses")
        if self.until_s is not None and self.until_s <= self.at_s:
            raise ValueError("until_s must be after at_s")
        return self
