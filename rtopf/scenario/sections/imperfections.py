"""`imperfections`."""

from typing import Annotated

from pydantic import Field

from rtopf.scenario.sections.base import Fraction, Seconds, Section


class Imperfections(Section):
    vm_noise_pu: Annotated[float, Field(ge=0, le=0.1)] = 0
    """Standard deviation of measured voltage magnitudes."""
    va_noise_degree: Annotated[float, Field(ge=0, le=10)] = 0
    """Standard deviation of measured angles."""
    power_noise: Fraction = 0
    """Relative standard deviation of measured loads and device outputs."""
    device_error: Fraction = 0
    """Relative standard deviation of the P and Q that a device makes of each command."""
    device_lag_s: Seconds = 0
    """Time constant with which devices approach their set points."""
    impedance_error: Annotated[float, Field(ge=0, le=0.3)] = 0
    """Relative standard deviation of branch impedances in the controller's and the slow OPF's model."""
    load_model_error: Annotated[float, Field(ge=0, le=0.5)] = 0
    """Relative standard deviation of the nominal loads that they believe. One draw scales a load's P and Q."""
