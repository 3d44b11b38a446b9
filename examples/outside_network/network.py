"""A stand-in for a network simulator. Like helics-ns3, it has messages rerouted to itself and sends them on later.

It is driven by events, so the broker needs --globaltime.
"""

import json
import sys

import helics as h

DELAY_S, DURATION_S = 4, 120

config = {"name": "network", "coreType": "zmq", "brokerPort": int(sys.argv[1])}
federate = h.helicsCreateMessageFederateFromConfig(json.dumps(config))
endpoint = h.helicsFederateRegisterGlobalEndpoint(federate, "network/in", "")
for source in ("grid/messages", "controller/messages"):
    reroute = h.helicsFederateRegisterFilter(federate, h.HELICS_FILTER_TYPE_REROUTE, source)
    h.helicsFilterAddSourceTarget(reroute, source)
    h.helicsFilterSetString(reroute, "newdestination", "network/in")
h.helicsFederateEnterExecutingMode(federate)

while h.helicsFederateRequestTime(federate, DURATION_S) < DURATION_S:
    while h.helicsEndpointHasMessage(endpoint):
        message = h.helicsEndpointGetMessage(endpoint)
        h.helicsEndpointSendBytesToAt(endpoint, message.raw_data, message.original_destination, message.time + DELAY_S)
        del message  # it must be freed while its federate lives
h.helicsFederateDisconnect(federate)
