"""A MATPOWER case as a pandapower net with exactly the same admittances.

pandapower's own converter moves the tap of a transformer whose from-bus is the low-voltage side, and turns
charging into magnetising current: on case300 its voltages are off by 0.1 pu. Here a branch becomes an
`impedance`, its exact π equivalent, and only a phase shifter becomes a `trafo`.

Buses and loads keep their bus numbers as ids; generators and branches take their row numbers, from 1.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd

from rtopf.arrays import Floats
from rtopf.errors import InputError, listing
from rtopf.network.tables import Net

_COLUMNS = {
    "bus": "id type pd qd gs bs area vm va kv zone vmax vmin",
    "gen": "bus pg qg qmax qmin vg mbase status pmax pmin",
    "branch": "fbus tbus r x b rate_a rate_b rate_c tap shift status angmin angmax",
}
_SLACK, _ISOLATED, _PIECEWISE = 3, 4, 1
_NO_RATING = (0, 9900)  # the second is how the older case files say "unlimited"


def to_net(case: Mapping[str, Any]) -> Net:
    """`case` has baseMVA, bus, gen, branch and perhaps gencost, as in MATPOWER."""
    bus, gen, branch = (_table(case, name) for name in _COLUMNS)
    bus.index = bus.id.astype(int).rename(None)
    if bus.index.has_duplicates:
        raise InputError(f"bus {listing(bus.index[bus.index.duplicated()])} appears twice. Renumber it.")
    for name, table, column in (("gen", gen, "bus"), ("branch", branch, "fbus"), ("branch", branch, "tbus")):
        table[column] = table[column].astype(int)
        if len(stray := table[column][~table[column].isin(bus.index)]):
            raise InputError(f"{name} {stray.index[0]} is on bus {stray.iloc[0]}, which is not in mpc.bus.")

    net = pp.create_empty_network(sn_mva=float(np.squeeze(case["baseMVA"])))
    pp.create_buses(
        net, len(bus), vn_kv=bus.kv.where(bus.kv > 0, 1.0).to_numpy(), index=bus.index.to_numpy(),
        in_service=(bus.type != _ISOLATED).to_numpy(), min_vm_pu=bus.vmin.to_numpy(), max_vm_pu=bus.vmax.to_numpy(),
    )  # fmt: skip
    net.bus["kv_unknown"] = bus.kv <= 0
    if len(loaded := bus[(bus.pd != 0) | (bus.qd != 0)]):
        pp.create_loads(net, loaded.index, loaded.pd.to_numpy(), loaded.qd.to_numpy(), index=loaded.index)
    if len(shunted := bus[(bus.gs != 0) | (bus.bs != 0)]):
        pp.create_shunts(net, shunted.index, q_mvar=-shunted.bs.to_numpy(), p_mw=shunted.gs.to_numpy())
    _add_generators(net, bus, gen)
    _add_branches(net, branch)
    if case.get("gencost") is not None and np.size(case["gencost"]):
        _add_costs(net, np.atleast_2d(np.asarray(case["gencost"], dtype=float)))
    return net


def _table(case: Mapping[str, Any], name: str) -> pd.DataFrame:
    columns = _COLUMNS[name].split()
    if name not in case:
        raise InputError(f"there is no mpc.{name}. Use a MATPOWER case of version 2.")
    values = np.atleast_2d(np.asarray(case[name], dtype=float))
    if name == "branch" and values.shape[1] == len(columns) - 2:
        values = np.hstack((values, np.zeros((len(values), 2))))
    if values.shape[1] < len(columns):
        raise InputError(f"mpc.{name} has {values.shape[1]} columns and needs {len(columns)}.")
    table = pd.DataFrame(values[:, : len(columns)], columns=columns, index=np.arange(1, len(values) + 1))
    needed = table[[c for c in columns if not c.endswith(("max", "min")) and not c.startswith(("rate", "mbase"))]]
    for row, column in zip(*np.nonzero(~np.isfinite(needed.to_numpy())), strict=True):
        raise InputError(f"mpc.{name}, row {row + 1}: {needed.columns[column]} is not a number.")
    return table


def _add_generators(net: Net, bus: pd.DataFrame, gen: pd.DataFrame) -> None:
    running = gen[(gen.status > 0) & gen.bus.isin(bus.index[bus.type == _SLACK])]
    pp.create_gens(
        net, gen.bus.to_numpy(), gen.pg.to_numpy(), index=gen.index, in_service=(gen.status > 0).to_numpy(),
        vm_pu=gen.sort_values("status", kind="stable").groupby("bus").vg.transform("last").loc[gen.index].to_numpy(),
        min_p_mw=gen.pmin.to_numpy(), max_p_mw=gen.pmax.to_numpy(),
        min_q_mvar=gen.qmin.to_numpy(), max_q_mvar=gen.qmax.to_numpy(),
        slack=gen.index.isin(running.drop_duplicates("bus").index), controllable=True,
    )  # fmt: skip
    net.gen["va_degree"] = bus.va.loc[gen.bus].to_numpy()


def _add_branches(net: Net, branch: pd.DataFrame) -> None:
    if len(short := branch[(branch.r == 0) & (branch.x == 0)]):
        raise InputError(f"branch {listing(short.index)} has no impedance. Give it a small reactance.")
    branch["tap"] = branch.tap.where(branch.tap != 0, 1.0)
    if len(plain := branch[branch["shift"] == 0]):
        z, tap = (plain.r + 1j * plain.x).to_numpy(), plain.tap.to_numpy()
        end = 1 / z + 0.5j * plain.b.to_numpy()
        at_from, at_to = end / tap**2 - 1 / (z * tap), end - 1 / (z * tap)
        pp.create_impedances(
            net, plain.fbus.to_numpy(), plain.tbus.to_numpy(), (z * tap).real, (z * tap).imag, net.sn_mva,
            gf_pu=at_from.real, bf_pu=at_from.imag, gt_pu=at_to.real, bt_pu=at_to.imag,
            index=plain.index, in_service=(plain.status > 0).to_numpy(),
        )  # fmt: skip
    for row in branch[branch["shift"] != 0].itertuples():
        pp.create_transformer_from_parameters(
            net, row.fbus, row.tbus, net.sn_mva, net.bus.vn_kv[row.fbus] * row.tap, net.bus.vn_kv[row.tbus],
            vkr_percent=100 * row.r, vk_percent=100 * np.copysign(np.hypot(row.r, row.x), row.x),
            pfe_kw=0, i0_percent=0, shift_degree=row.shift, index=row.Index, in_service=row.status > 0,
        )  # fmt: skip
        if row.b and row.status > 0:
            charging = -net.sn_mva * row.b / 2
            pp.create_shunts(net, [row.fbus, row.tbus], q_mvar=[charging / row.tap**2, charging])
    unlimited = (branch.angmin == 0) & (branch.angmax == 0)
    net["matpower_branch"] = pd.DataFrame(
        {
            "rate_mva": branch.rate_a.mask(branch.rate_a.isin(_NO_RATING)),
            "min_angle_degree": branch.angmin.mask(unlimited | (branch.angmin <= -360)),
            "max_angle_degree": branch.angmax.mask(unlimited | (branch.angmax >= 360)),
        }
    )


def _add_costs(net: Net, gencost: Floats) -> None:
    count = len(net.gen)
    if len(gencost) not in (count, 2 * count):
        raise InputError(f"mpc.gencost has {len(gencost)} rows for {count} generators. Give one for each.")
    polynomials: dict[int, dict[str, Any]] = {}
    for k, (model, _, _, size, *data) in enumerate(gencost):
        gen, power, size = k % count + 1, "pq"[k // count], int(size)
        used = np.array(data[: 2 * size if model == _PIECEWISE else size])
        if len(used) < (2 * size if model == _PIECEWISE else size) or not np.isfinite(used).all():
            raise InputError(f"mpc.gencost, row {k + 1}: fewer numbers than its fourth column announces.")
        coefficients = used[::-1]
        if model == _PIECEWISE:
            x, y = used[0::2], used[1::2]
            if size < 2 or (np.diff(x) <= 0).any():
                raise InputError(f"mpc.gencost, row {k + 1}: give two or more points, in rising order.")
            slopes = np.diff(y) / np.diff(x)
            points = np.column_stack((x[:-1], x[1:], slopes)).tolist()
            pp.create_pwl_cost(net, gen, "gen", points, power_type=power, check=False)
            coefficients = np.array([y[0] - slopes[0] * x[0]])  # pandapower's first segment passes through 0
        row = polynomials.setdefault(gen, {"element": gen, "et": "gen"})
        row |= {cost_column(power, degree): value for degree, value in enumerate(coefficients)}
    net.poly_cost = pd.DataFrame(polynomials.values(), columns=None).fillna(0.0)


def cost_column(power: str, degree: int) -> str:
    """The name in pandapower's `poly_cost`, continued past the square."""
    unit = "mw" if power == "p" else "mvar"
    return f"c{power}{degree}_eur" + (f"_per_{unit}{degree if degree > 1 else ''}" if degree else "")
