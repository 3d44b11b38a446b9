"""A controller that knows only HELICS and JSON. It spreads the slack's extra power over the other generators."""

import json
import sys

import helics as h

STEP_S, STEPS = 6, 20


def command(measurement: dict, first: dict) -> dict:
    slack, *others = [k for k, name in enumerate(measurement["device_ids"]) if name.startswith("gen")]
    p_mw = list(measurement["p_mw"])
    for k in others:
        p_mw[k] += (measurement["p_mw"][slack] - first["p_mw"][slack]) / len(others)
    vm_pu = dict(zip(first["bus_ids"], first["vm_pu"], strict=True))
    return {key: measurement[key] for key in ("version", "network", "time_s", "q_mvar")} | {
        "kind": "command",
        "p_mw": p_mw,
        "vm_pu": [vm_pu[bus] for bus in measurement["device_bus"]],
    }


config = {"name": "controller", "coreType": "zmq", "brokerPort": int(sys.argv[1]), "uninterruptible": True}
federate = h.helicsCreateMessageFederateFromConfig(json.dumps(config))
endpoint = h.helicsFederateRegisterGlobalEndpoint(federate, "controller/messages", "")
h.helicsFederateEnterExecutingMode(federate)

first = None
for step in range(STEPS):
    h.helicsFederateRequestTime(federate, step * STEP_S + 0.001)  # a federate sees only what is stamped before its time
    while h.helicsEndpointHasMessage(endpoint):
        measurement = json.loads(h.helicsEndpointGetMessage(endpoint).raw_data)
        first = first or measurement
        h.helicsEndpointSendBytesTo(endpoint, json.dumps(command(measurement, first)).encode(), "grid/messages")
h.helicsFederateRequestTime(federate, STEPS * STEP_S)
h.helicsFederateDisconnect(federate)
