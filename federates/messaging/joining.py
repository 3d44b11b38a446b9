"""How a federate that follows the grid enters the federation."""

from federates.messaging.channel import Channel
from federates.messaging.journal import Journal
from federates.messaging.routes import routes
from federates.runtime.session import Session
from federates.values.declared import warn_of_unused
from rtopf.study import Study


def join(session: Session, study: Study, description: str = "") -> tuple[Channel, Journal]:
    """It returns at time 0."""
    layout, areas = study.network.layout, study.areas
    table = routes(study.scenario, layout, areas)
    channel = Channel(session, table, layout, lambda *event: journal.note(*event), areas)
    session.connect()
    channel.open()
    warn_of_unused(session, [], [])
    session.initialise(needs="grid")
    session.begin()
    journal = Journal(session, study.scenario, description)
    return channel, journal
