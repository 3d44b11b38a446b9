"""An OpenDSS feeder that reads its source voltage and publishes its load every 60 s. It writes feeder.csv.

With the argument `iterate`, it answers again at the same time for as long as the voltage changes.
"""

import cmath
import json
import math
import sys
from pathlib import Path

import helics as h
import opendssdirect as dss

PERIOD_S, DURATION_S = 60, 600
NOMINAL_V = 345e3 / math.sqrt(3)


def load_va(voltage: complex, time_s: float) -> complex:
    dss.Vsources.PU(abs(voltage) / NOMINAL_V)
    dss.Vsources.AngleDeg(math.degrees(cmath.phase(voltage)))
    dss.Solution.LoadMult(1 + 0.3 * time_s / DURATION_S)
    dss.Solution.Solve()
    if not dss.Solution.Converged():
        raise RuntimeError(f"OpenDSS did not converge at {time_s} s.")
    return -1000 * complex(*dss.Circuit.TotalPower())


dss.Text.Command("Redirect feeder.dss")
config = {"name": "feeder", "coreType": "zmq", "brokerPort": int(sys.argv[1]), "uninterruptible": True}
federate = h.helicsCreateValueFederateFromConfig(json.dumps(config))
source = h.helicsFederateRegisterSubscription(federate, "transmission/voltage", "V")
load = h.helicsFederateRegisterGlobalTypePublication(federate, "feeder/load", "complex", "VA")
h.helicsFederateEnterInitializingMode(federate)
h.helicsPublicationPublishComplex(load, load_va(NOMINAL_V, 0))
h.helicsFederateEnterExecutingMode(federate)

rows = ["time_s,vm_pu,p_mw,q_mvar"]
for time_s in range(PERIOD_S, DURATION_S, PERIOD_S):
    h.helicsFederateRequestTime(federate, time_s)
    state = h.HELICS_ITERATION_RESULT_ITERATING
    while state == h.HELICS_ITERATION_RESULT_ITERATING:
        voltage = h.helicsInputGetComplex(source)
        power = load_va(voltage, time_s)
        h.helicsPublicationPublishComplex(load, power)
        if "iterate" not in sys.argv:
            break
        request = h.HELICS_ITERATION_REQUEST_ITERATE_IF_NEEDED
        _, state = h.helicsFederateRequestTimeIterative(federate, time_s + 0.001, request)
    rows.append(f"{time_s},{abs(voltage) / NOMINAL_V},{power.real / 1e6},{power.imag / 1e6}")
h.helicsFederateDisconnect(federate)
Path("feeder.csv").write_text("\n".join(rows) + "\n")
