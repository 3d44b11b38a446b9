"""A plant of your own, on `runpp`, under rtopf's controller. It writes plant.csv."""

import json
import subprocess
import sys
from pathlib import Path

import helics as h
import pandapower as pp
import pandapower.networks

STEP_S, STEPS = 6, 20

# The network's fingerprint, and the order of the buses and devices in every message.
layout = json.loads(subprocess.check_output(["rtopf", "check", "scenario.yaml", "--json"]))
buses = layout["bus_ids"]
devices = [(table, int(index)) for table, index in map(str.split, layout["device_ids"])]
net = pandapower.networks.case9()


def by_device(column: str, prefix: str = "") -> list[float]:
    return [float(net[prefix + table].at[index, column]) for table, index in devices]


def measurement(time_s: float, command_time_s: float | None) -> dict:
    load = net.res_load.groupby(net.load.bus).sum().reindex(buses, fill_value=0.0)
    return (
        {"version": 1, "kind": "measurement", "network": layout["network"]}
        | {"time_s": time_s, "command_time_s": command_time_s}
        | {name: net.res_bus[name][buses].tolist() for name in ("vm_pu", "va_degree")}
        | {f"load_{name}": load[name].tolist() for name in ("p_mw", "q_mvar")}
        | {name: by_device(name, "res_") for name in ("p_mw", "q_mvar")}
        | {"p_min_mw": by_device("min_p_mw"), "p_max_mw": by_device("max_p_mw")}
        | {"q_min_mvar": by_device("min_q_mvar"), "q_max_mvar": by_device("max_q_mvar")}
    )


def apply(command: dict) -> None:
    for (table, index), p_mw, vm_pu in zip(devices, command["p_mw"], command["vm_pu"], strict=True):
        net[table].at[index, "vm_pu"] = vm_pu
        if table == "gen":
            net.gen.at[index, "p_mw"] = p_mw


def cost() -> float:
    total = 0.0
    for row in net.poly_cost.itertuples():
        p_mw = net[f"res_{row.et}"].p_mw[row.element]
        total += row.cp0_eur + row.cp1_eur_per_mw * p_mw + row.cp2_eur_per_mw2 * p_mw**2
    return total


config = {"name": "plant", "coreType": "zmq", "brokerPort": int(sys.argv[1]), "uninterruptible": True}
federate = h.helicsCreateMessageFederateFromConfig(json.dumps(config))
endpoint = h.helicsFederateRegisterGlobalEndpoint(federate, "grid/messages", "")
h.helicsFederateEnterExecutingMode(federate)

rows, acknowledged = ["time_s,scaling,cost"], None
for step in range(STEPS):
    net.load["scaling"] = scaling = 0.9 + 0.1 * step / (STEPS - 1)
    pp.runpp(net, enforce_q_lims=True, numba=False)
    data = json.dumps(measurement(step * STEP_S, acknowledged)).encode()
    h.helicsEndpointSendBytesTo(endpoint, data, "controller/messages")
    h.helicsFederateRequestTime(federate, (step + 1) * STEP_S)
    while h.helicsEndpointHasMessage(endpoint):
        command = json.loads(h.helicsEndpointGetMessage(endpoint).raw_data)
        apply(command)
        acknowledged = command["time_s"]
    pp.runpp(net, enforce_q_lims=True, numba=False)
    rows.append(f"{step * STEP_S},{scaling},{cost()}")
h.helicsFederateDisconnect(federate)
Path("plant.csv").write_text("\n".join(rows) + "\n")
