"""Unit names as factors. HELICS converts only scalar doubles, so every value is scaled here."""

import math
import re
from functools import cache

import numpy as np

from federates.runtime.broker import convert
from rtopf.arrays import Floats
from rtopf.errors import InputError

_PREFIXES = {"": 1e-6, "k": 1e-3, "K": 1e-3, "M": 1.0, "G": 1e3}
"""To mega. A small m is refused: in HELICS `mw` is a milliwatt, and it is seldom meant."""
_FIXED = {
    "angle": {
        "deg": math.pi / 180,
        "degree": math.pi / 180,
        "degrees": math.pi / 180,
        "rad": 1.0,
        "radian": 1.0,
        "radians": 1.0,
    },
    "share": {"%": 0.01, "percent": 0.01, "pu": 1.0},
    "voltage": {"pu": 1.0, "p.u.": 1.0, "puv": 1.0, "perunit": 1.0, "per unit": 1.0},
}
_EXAMPLES = {"power": "W, kW, MW, VA, kvar or MVA", "voltage": "pu, V or kV", "angle": "deg or rad", "share": "% or pu"}


_FOR_HELICS = {"power": ("MW", "kW"), "voltage": ("kV", "V"), "angle": ("rad", "mrad")}
"""Two units of each kind that differ a thousandfold."""


def to_per_unit(unit: str, kind: str, base: Floats | float, key: str) -> Floats | float:
    """What one `unit` is inside. `base` is in MVA for a power and in kV for a voltage."""
    if kind == "switch":
        return 1.0
    if (fixed := _FIXED.get(kind, {}).get(unit.strip().lower())) is not None:
        return fixed
    stems = {"power": "w|va|vars?|watts?", "voltage": "v|volts?"}.get(kind, "$^")
    short = re.sub("^(kilo|mega|giga)", lambda word: word[0][0].upper(), unit.strip(), flags=re.IGNORECASE)
    if not (match := re.fullmatch(f"([kKMG]?)(?i:{stems})", short)):
        if converted := _by_helics(unit, kind):
            return converted * to_per_unit(_FOR_HELICS[kind][0], kind, base, key)
        problem = f"'{unit}' is no unit of {kind}" if unit else "neither the publisher nor the scenario gives a unit"
        raise InputError(f"{key}: {problem}. In the scenario, set its unit to {_EXAMPLES[kind]}.")
    factor = _PREFIXES[match[1]] * (1000 if kind == "voltage" else 1) / base
    if np.isnan(factor).any():
        raise InputError(f"{key}: the network gives this bus no base voltage. Set base_kv.")
    return factor


@cache
def _by_helics(unit: str, kind: str) -> float | None:
    """How many of the kind's first unit it is. HELICS passes a value on unchanged if it does not know the unit."""
    if kind not in _FOR_HELICS or not unit or re.search(r"pu|p\.u|^m(w|va|var)$", unit, re.IGNORECASE):
        return None
    one, two, fine = convert(
        [(1, unit, _FOR_HELICS[kind][0]), (2, unit, _FOR_HELICS[kind][0]), (1, unit, _FOR_HELICS[kind][1])]
    )
    return one if one > 0 and np.allclose((two, fine), (2 * one, 1000 * one), atol=0) else None
