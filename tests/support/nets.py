"""A small pandapower net, and one change to it for each thing that users' nets have."""

import numpy as np
import pandapower as pp

CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV"


def plain(sn_mva=1.0):
    """A 20 kV ring behind a transformer. The bus ids are sparse and unsorted."""
    net = pp.create_empty_network(sn_mva=sn_mva)
    for bus, kv in ((70, 110), (3, 20), (1000, 20), (12, 20), (41, 20)):
        pp.create_bus(net, kv, index=bus, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 70, vm_pu=1.01)
    pp.create_transformer(net, 70, 3, "25 MVA 110/20 kV")
    for a, b in ((3, 1000), (1000, 12), (12, 41), (41, 3)):
        pp.create_line(net, a, b, 4, CABLE)
    for bus, p_mw in ((1000, 3), (12, 4), (41, 2)):
        pp.create_load(net, bus, p_mw, p_mw / 4, index=bus + 1, name=f"town {bus}")
    generator(net, 12, 30)
    pp.create_poly_cost(net, 0, "ext_grid", 40)
    return net


def generator(net, bus, price, **more):
    limits = {"vm_pu": 1.01, "min_p_mw": 0, "max_p_mw": 5, "min_q_mvar": -2, "max_q_mvar": 2, "controllable": True}
    index = pp.create_gen(net, bus, 1, **limits | more)
    pp.create_poly_cost(net, index, "gen", price, cp2_eur_per_mw2=2)
    return index


def _set(table, **columns):
    def change(net):
        for name, value in columns.items():
            net[table][name] = value

    return change


def fused(net):
    pp.create_bus(net, 20, index=5, min_vm_pu=0.9, max_vm_pu=1.004)
    pp.create_switch(net, 41, 5, "b")
    pp.create_load(net, 5, 1, 0.2)


def island(net):
    pp.create_buses(net, 2, 20, index=[8, 9])
    pp.create_line(net, 8, 9, 1, CABLE)
    pp.create_load(net, 9, 7)


def three_winding(net):
    pp.create_bus(net, 10, index=6, min_vm_pu=0.9, max_vm_pu=1.1)
    net.trafo["in_service"] = False
    pp.create_transformer3w(net, 70, 3, 6, "63/25/38 MVA 110/20/10 kV", tap_pos=-1, max_loading_percent=100)
    pp.create_load(net, 6, 5, 1)


def phase_shifter(net):
    net.line.loc[3, "in_service"] = False
    pp.create_transformer_from_parameters(net, 3, 41, 20, 20, 20, 0.3, 6, 0, 0, shift_degree=1.5)


def out_of_service(net):
    net.line.loc[1, "in_service"] = False
    pp.create_load(net, 3, 50, in_service=False)
    generator(net, 41, 1, in_service=False)


def two_slacks(net):
    pp.create_bus(net, 110, index=71)
    pp.create_line(net, 70, 71, 30, "243-AL1/39-ST1A 110.0")
    pp.create_poly_cost(net, pp.create_ext_grid(net, 71, vm_pu=1.01, va_degree=0.1), "ext_grid", 40)


def no_limits(net):
    net.bus = net.bus.drop(columns=["min_vm_pu", "max_vm_pu"])
    net.gen[["min_p_mw", "max_p_mw", "min_q_mvar", "max_q_mvar"]] = np.nan


def no_costs(net):
    net.poly_cost = net.poly_cost.iloc[:0]


def piecewise(net):
    net.poly_cost = net.poly_cost[net.poly_cost.et != "gen"]
    pp.create_pwl_cost(net, 0, "gen", [[0, 2, 20], [2, 5, 60]])


def scaled(net):
    net.load["scaling"] = 0.5
    pp.create_sgen(net, 41, 2, 0.4, scaling=0.25)


def flexible_load(net):
    limits = {"min_p_mw": 0, "max_p_mw": 2, "min_q_mvar": 0, "max_q_mvar": 0}
    pp.create_poly_cost(net, pp.create_load(net, 3, 1, controllable=True, **limits), "load", -50)


FEATURES = {
    "plain": lambda net: None,
    "fused": fused,
    "open switch": lambda net: pp.create_switch(net, 12, 1, "l", closed=False),
    "switch with impedance": lambda net: pp.create_switch(net, 1000, 41, "b", z_ohm=2),
    "out of service": out_of_service,
    "island": island,
    "three-winding": three_winding,
    "phase shifter": phase_shifter,
    "tap": _set("trafo", tap_pos=-2),
    "parallel": _set("line", parallel=2),
    "ward": lambda net: pp.create_ward(net, 41, 0.5, 0.1, 0.3, 0.2),
    "extended ward": lambda net: pp.create_xward(net, 41, 0.5, 0.1, 0.3, 0.2, 1, 20, 1.0),
    "shunt": lambda net: pp.create_shunt(net, 41, -0.5, 0.01, step=2, max_step=3),
    "storage": lambda net: pp.create_storage(net, 41, 1.5, 4, q_mvar=0.1, scaling=0.5),
    "two generators on a bus": lambda net: generator(net, 12, 33),
    "generator on the slack's bus": lambda net: generator(net, 70, 33, vm_pu=1.03),
    "generator not controllable": _set("gen", controllable=False),
    "controllable load": flexible_load,
    "controllable sgen": lambda net: pp.create_sgen(net, 41, 2, sn_mva=2.2, controllable=True),
    "scaling": scaled,
    "voltage-dependent": _set("load", const_z_p_percent=40.0, const_i_q_percent=30.0, const_z_q_percent=50.0),
    "two slacks": two_slacks,
    "no limits": no_limits,
    "no costs": no_costs,
    "piecewise": piecewise,
    "current limit": _set("line", max_loading_percent=20.0),
}


def having(*features):
    net = plain()
    for feature in features:
        FEATURES[feature](net)
    return net
