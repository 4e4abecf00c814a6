"""A session's steps, taken by the test itself."""

from contextlib import closing

from gappy.formats.config import read_config
from gappy.mqtt.link import Link
from gappy_daemon.live.results import Results
from gappy_daemon.live.session import Session
from gappy_daemon.live.vitals import Vitals
from gappy_daemon.setup import Setup
from tests.support.alarms import HOT, ROD, frames
from tests.support.processes import wait_for
from tests.support.site import length, open_store, send


def begin(config):
    setup = Setup(read_config(config).streams[0])
    vitals = Vitals(setup)
    session = Session(setup, Results(setup), vitals)
    session.catch_up()
    return session, vitals


def test_a_session_takes_over_the_link_with_other_topics_and_loses_nothing(rig, broker):
    settings, payloads = ROD | {"alarm": [HOT | {"above": 99.0}]}, frames(rig, range(8))
    config = rig.config(broker.url, topic="old", **settings)
    with closing(Link(read_config(config).broker, "id", ["old"], durable=True)) as link:
        first, _ = begin(config)
        with closing(first):
            wait_for(lambda: first.step(link) or link.ready)
            send(broker.url, [("old", payload) for payload in payloads[:2]])
            wait_for(lambda: first.step(link) or length(rig.store) == 2)
            # The link reads these while it waits for the broker to take the all-clear back.
            send(broker.url, [("old", payload) for payload in payloads[2:4]])
            first.finish(link)
        assert length(rig.store) == 2

        link.change_topics(["+"])
        second, _ = begin(rig.config(broker.url, topic="+", store="{asset}.zarr", **settings))
        with closing(second):
            wait_for(lambda: second.step(link) or length(rig.folder / "old.zarr") == 2)
            second.finish(link)
        assert open_store(rig.folder / "old.zarr").seq.values.tolist() == [2, 3]
        assert link.connection == 1


def test_a_topic_that_the_next_session_does_not_want_is_given_up(site, broker):
    payloads = site.payloads(3)
    config = site.config(broker.url, topic="old")
    with closing(Link(read_config(config).broker, "id", ["old"], durable=True)) as link:
        for topic, count in (("old", 0), ("new", 1)):
            link.change_topics([topic])
            session, vitals = begin(site.config(broker.url, topic=topic))
            with closing(session):
                wait_for(lambda own=session: own.step(link) or link.ready)
                send(broker.url, [("old", payloads[0]), ("new", payloads[1])][: 2 * count])
                wait_for(lambda own=session, n=count: own.step(link) or length(site.store) == n)
                session.finish(link)
        assert (vitals.rejected, link.connection) == (0, 1)
