from contextlib import closing

import pytest

from gappy.formats.config import Broker
from gappy.mqtt.link import Link
from gappy_daemon.live.journal import Journal
from gappy_daemon.live.outbox import Outbox, Post
from tests.support.processes import wait_for
from tests.support.stand_in import StandIn


@pytest.fixture
def journal(tmp_path):
    with closing(Journal(tmp_path / "journal")) as own:
        yield own


def deliver(outbox, broker, until, **settings):
    """By a clock on which each round takes a second."""
    clock = iter(range(10**6))
    with closing(Link(Broker(broker.url, **settings), "id", ["in"], durable=True)) as link:

        def step():
            link.pump(0)
            outbox.attend(link, next(clock))
            outbox.send(link)
            broker.serve()
            return until()

        wait_for(step)


def test_a_restart_repeats_only_what_the_broker_lacks(journal):
    with closing(StandIn(RetainAvailable=0)) as broker:
        for count, payload in enumerate([b"1", b"2"], 2):
            outbox = Outbox(journal, "s")
            outbox.post(Post("same", b"1"))
            outbox.post(Post("other", payload))
            taken = {("same", b"1", 0), ("other", payload, 0)}
            deliver(
                outbox, broker, lambda t=taken: broker.acknowledge() or {*journal.retained()} == t
            )
            broker.hang_up()
            assert len(broker.published) == count
    assert broker.published[-1] == ("other", 1, False)

    with closing(StandIn()) as forgetful:
        outbox = Outbox(journal, "s")
        outbox.post(Post("same", b"1"))
        deliver(outbox, forgetful, lambda: forgetful.published)
        outbox.post(Post("other", b"2"))
        forgetful.hang_up()
        deliver(outbox, forgetful, lambda: ("other", 1, True) in forgetful.published)


class Touchy(StandIn):
    def _answer(self, header, body):
        if b"forbidden" in body:
            self.hang_up()
        else:
            super()._answer(header, body)
            self.acknowledge()


def test_a_topic_on_which_the_broker_hangs_up_does_not_hold_back_the_others(journal):
    outbox = Outbox(journal, "s")
    outbox.post(Post("forbidden", b"1"))
    outbox.post(Post("allowed", b"1"))
    with closing(Touchy()) as broker:
        deliver(outbox, broker, journal.retained, protocol="3.1.1")
    assert (journal.retained(), len(broker.hellos)) == ([("allowed", b"1", 0)], 3)
