"""A federate's HELICS timing, which the scenario sets, whatever the config said and however it spelt it."""

from typing import Any

import helics as h

from rtopf.scenario.sections.federation import Federation

_NEUTRAL_TIMES = {
    "period": (h.HELICS_PROPERTY_TIME_PERIOD, 0.0),
    "offset": (h.HELICS_PROPERTY_TIME_OFFSET, 0.0),
    "time_delta": (h.HELICS_PROPERTY_TIME_DELTA, 1e-9),
    "input_delay": (h.HELICS_PROPERTY_TIME_INPUT_DELAY, 0.0),
    "output_delay": (h.HELICS_PROPERTY_TIME_OUTPUT_DELAY, 0.0),
    "stop_time": (h.HELICS_PROPERTY_TIME_STOPTIME, h.HELICS_TIME_MAXTIME),
}
_FLAGS_OFF = {
    "wait_for_current_time_update": h.HELICS_FLAG_WAIT_FOR_CURRENT_TIME_UPDATE,
    "event_triggered": h.HELICS_FLAG_EVENT_TRIGGERED,
    "source_only": h.HELICS_FLAG_SOURCE_ONLY,
}


def take_over(federate: Any, federation: Federation) -> list[str]:
    """Returns the settings that were undone."""
    undone = []
    for name, (key, neutral) in _NEUTRAL_TIMES.items():
        if abs(h.helicsFederateGetTimeProperty(federate, key) - neutral) > 2e-9 + 1e-6 * neutral:
            h.helicsFederateSetTimeProperty(federate, key, neutral)
            undone.append(name)
    for name, flag in _FLAGS_OFF.items():
        if h.helicsFederateGetFlagOption(federate, flag):
            h.helicsFederateSetFlagOption(federate, flag, False)
            undone.append(name)
    h.helicsFederateSetFlagOption(federate, h.HELICS_FLAG_UNINTERRUPTIBLE, True)
    if federation.realtime:
        h.helicsFederateSetFlagOption(federate, h.HELICS_FLAG_REALTIME, True)
    if is_realtime(federate):
        lag_s = federation.realtime_lag_s or h.helicsFederateGetTimeProperty(federate, h.HELICS_PROPERTY_TIME_RT_LAG)
        h.helicsFederateSetTimeProperty(federate, h.HELICS_PROPERTY_TIME_RT_LAG, lag_s or 0.2)
    elif federation.realtime_lag_s:
        undone.append("federation.realtime_lag_s")
    return undone


def is_realtime(federate: Any) -> bool:
    return bool(h.helicsFederateGetFlagOption(federate, h.HELICS_FLAG_REALTIME))
