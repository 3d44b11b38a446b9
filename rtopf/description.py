"""What `rtopf check` understood."""

from collections import Counter

import numpy as np

from rtopf.arrays import Floats
from rtopf.errors import listing
from rtopf.scenario.schema import Link
from rtopf.study import Study


def describe(study: Study) -> list[tuple[str, str]]:
    """Labelled sentences."""
    scenario, network, problem = study.scenario, study.network, study.problem
    time, controller, slow, devices = scenario.time, scenario.controller, scenario.slow_opf, network.devices
    first = study.schedule.at(0)
    load_mva, conditions = first.load.sum() * network.base_mva, first.conditions
    low, high = problem.held_range(conditions)
    free = np.count_nonzero((conditions.upper > conditions.lower)[problem.controls]) + np.count_nonzero(high > low)
    kinds = ", ".join(f"{count} {table}" for table, count in Counter(devices.table).items())
    limited = np.isfinite(network.branches.max_loading)
    lines = [
        ("Network", f"{scenario.network}: {len(network.buses.ids)} supplied buses, {len(network.branches.names)} branches."),
        ("Time", f"{time.steps} steps of {time.step_s:g} s from {time.start}, with seed {scenario.seed}."),
        ("Loads", f"{len(network.loads.ids)}, drawing {load_mva.real:.6g} MW and {load_mva.imag:.6g} Mvar at the start; "
                  f"noise of amplitude {scenario.loads.noise.amplitude:g}."),
        *(("Profile", note) for note in study.schedule.notes),
        ("Controlled", f"{kinds}: {free} free controls. The slack is {listing(np.array(devices.names)[devices.slack])}, "
                       f"with its voltage {'fixed' if devices.fixed_voltage[devices.slack].all() else 'a control'}. "
                       f"Generators hold {'their voltage' if scenario.grid.generators == 'voltage' else 'their Q'}. "
                       f"{len(network.sgens.ids)} sgens are not controlled."),
        ("Limits", f"Voltages from {_range(network.buses.vm_min)} up to {_range(network.buses.vm_max)} pu; "
                   f"{limited.sum()} branches have a current limit."),
        ("Costs", f"{'Losses in MW' if network.costs.losses else 'The network’s cost tables'}. The optimum at the start is "
                  f"{problem.value(study.start, conditions):.8g}."),
        ("Penalties", ", ".join(f"{name} {weight:g}" for name, weight in problem.weights.items()) + f", exponent {problem.exponent:g}."),
        ("Controller", f"{controller.method} every {scenario.interval_s:g} s, with {controller.limits} limits, "
                       f"{'with' if controller.predict else 'without'} prediction."),
        ("Slow OPF", f"Every {slow.period_s:g} s, taking {slow.solve_time_s:g} s." if slow.enabled else "Off."),
        ("Links", "; ".join(f"{name} {_link(scenario.links.of(name))}" for name in ("uplink", "downlink", "reset")) + "."),
    ]  # fmt: skip
    for label, items in {
        "Imperfect": [f"{key} {value:g}" for key, value in scenario.imperfections if value],
        "Events": [
            f"{'a load step' if e.trip is None else f'gen {e.trip} trips'} at {e.at_s:g} s" for e in scenario.events
        ],
        "Publishes": [scenario.federation.prefix + value.key for value in scenario.values.publish],
        "Subscribes": [value.key for value in scenario.values.subscribe],
    }.items():
        lines += [(label, listing(items) + ".")] * bool(items)
    return (
        lines + [("Assumed", note) for note in network.notes] + [("Warning", text) for text in study.schedule.warnings]
    )


def _range(values: Floats) -> str:
    return "-".join(f"{value:g}" for value in dict.fromkeys((values.min(), values.max())))


def _link(link: Link) -> str:
    more = {
        f"jitter {link.jitter_s:g} s": link.jitter_s,
        f"loss {link.loss:g}": link.loss,
        f"{len(link.outages)} outages": link.outages,
        "bursts": link.burst,
        "a trace": link.trace,
    }
    return ", ".join([f"{link.delay_s:g} s", *filter(more.get, more)])
