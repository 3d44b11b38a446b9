"""What a net must satisfy before it is converted. Errors name the element by the user's id."""

import numpy as np

from rtopf.errors import InputError, listing
from rtopf.readers.pandapower.coverage import REFUSED
from rtopf.readers.pandapower.tables import Net, flags, numbers

MAX_BUSES = 100_000

_SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}
_REQUIRED = {
    "bus": ("vn_kv",),
    "load": ("p_mw", "q_mvar", "scaling"),
    "sgen": ("p_mw", "q_mvar", "scaling"),
    "storage": ("p_mw", "q_mvar", "scaling"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    "ext_grid": ("vm_pu", "va_degree"),
    "shunt": ("p_mw", "q_mvar"),
    "ward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar"),
    "xward": ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar", "r_ohm", "x_ohm", "vm_pu"),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva"),
    "impedance": ("rft_pu", "xft_pu", "sn_mva"),
    "dcline": ("p_mw", "loss_percent", "loss_mw"),
    "motor": ("pn_mech_mw", "cos_phi", "efficiency_percent", "loading_percent", "scaling"),
    "asymmetric_load": ("scaling",),
    "asymmetric_sgen": ("scaling",),
    "switch": ("element",),
}


def validate(net: Net) -> None:
    if not 2 <= len(net.bus) <= MAX_BUSES:
        raise InputError(f"it has {len(net.bus):,} buses; rtopf takes from 2 to {MAX_BUSES:,}.")
    for name in REFUSED:
        if name in net and (used := flags(net[name], "in_service", True)).any():
            raise InputError(
                f"{name} {listing(net[name].index[used])} is not supported. "
                "Take it out of service, or replace it by fixed loads and sgens."
            )
    for name, columns in _REQUIRED.items():
        table = net[name]
        if table.index.has_duplicates:
            raise InputError(f"{name} {listing(table.index[table.index.duplicated()])} appears twice.")
        for column in columns:
            if (bad := ~np.isfinite(numbers(table, column))).any():
                raise InputError(f"{name} {listing(table.index[bad])}: {column} is not a number. Give it a value.")
        for column in ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus"):
            if column in table and len(stray := table[column][~table[column].isin(net.bus.index)]):
                raise InputError(f"{name} {stray.index[0]}: {column} {stray.iloc[0]} is not in net.bus.")
    for et, switches in net.switch.groupby("et", dropna=False):
        if et not in _SWITCHED:
            raise InputError(f"switch {listing(switches.index)}: et is {et!r}. Use one of {listing(_SWITCHED)}.")
        if len(stray := switches.element[~switches.element.isin(net[_SWITCHED[et]].index)]):
            raise InputError(
                f"switch {stray.index[0]}: {_SWITCHED[et]} {stray.iloc[0]} is not in the net. Drop the switch."
            )
    if (bad := ~(np.abs(numbers(net.dcline, "loss_percent")) < 100) | (net.dcline.from_bus == net.dcline.to_bus)).any():
        raise InputError(f"dcline {listing(net.dcline.index[bad])}: give it two buses, and a loss_percent below 100.")
    if (bad := numbers(net.bus, "vn_kv") <= 0).any():
        raise InputError(
            f"bus {listing(net.bus.index[bad])}: vn_kv must be above 0, since pandapower's impedances are in ohms."
        )
    line = net.line[flags(net.line, "in_service", True)]
    if (bad := numbers(line, "length_km") * np.hypot(line.r_ohm_per_km, line.x_ohm_per_km) == 0).any():
        raise InputError(f"line {listing(line.index[bad])} has no impedance. Replace it by a closed switch.")
    slack_gens = flags(net.gen, "slack", False) & flags(net.gen, "in_service", True)
    if not (flags(net.ext_grid, "in_service", True).any() or slack_gens.any()):
        raise InputError("there is no slack. Put an ext_grid, or a generator on the reference bus, in service.")
