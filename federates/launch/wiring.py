"""Each federate's HELICS interfaces, for `rtopf check`."""

from collections.abc import Iterator, Sequence

from federates.messaging.routes import routes
from federates.values.sink import Sink
from federates.values.sources import Sources
from rtopf.scenario.schema import Scenario
from rtopf.study import Study

Lines = Iterator[tuple[str, str]]


def endpoints(study: Study, role: str) -> Lines:
    scenario = study.scenario
    federation, table = scenario.federation, routes(scenario, study.network.layout, study.areas)
    table = [route for route in table if scenario.slow_opf.enabled or "slow_opf" not in (route.sender, route.receiver)]
    sends, takes = (
        dict.fromkeys(route.kind for route in table if getattr(route, end) == role) for end in ("sender", "receiver")
    )
    name, log = federation.endpoints_of(role)
    yield "Federate", federation.prefix + role
    yield "  endpoint", f"{name} ({federation.encoding}): sends {', '.join(sends)}; receives {', '.join(takes)}."
    yield "  endpoint", f"{log}: rtopf's own timings and counts."


def values(scenario: Scenario, sinks: Sequence[Sink], sources: Sources) -> Lines:
    def what(value: object) -> str:
        element, index, quantity = (getattr(value, key) for key in ("element", "index", "quantity"))
        return (
            quantity
            if quantity == "objective"
            else f"{quantity} of {f'every {element}' if index is None else f'{element} {index}'}"
        )

    for sink in sinks:
        name = scenario.federation.prefix + sink.value.key
        size = f" of {sink.count}" * sink.type.endswith("vector")
        yield (
            "  publishes",
            f"{name} ({sink.type}{size}, {sink.unit or 'no unit'}): {what(sink.value)}.",
        )
    for source in sources.all:
        value, kind = source.value, "complex" if source.is_complex else "double"
        kind = f"{kind.replace('double', '')} vector of {source.count}".strip() if source.count > 1 else kind
        unit = value.unit if value.force_unit else "the publisher's unit" + f" or {value.unit}" * bool(value.unit)
        yield "  input", f"{value.key} ({kind}, {unit}{', optional' * (not value.required)}): {what(value)}."
