import json
import os
import sqlite3
from contextlib import closing

import pytest

from gappy.formats.config import read_config
from gappy.mqtt.link import Link
from gappy_daemon.ingest.message import Message
from gappy_daemon.live import rejects
from gappy_daemon.live.journal import Journal
from gappy_daemon.live.results import Results
from gappy_daemon.live.session import Session
from gappy_daemon.live.vitals import Vitals
from gappy_daemon.setup import Setup
from tests.support import faults
from tests.support.processes import wait_for
from tests.support.site import length, open_store, send


@pytest.mark.parametrize("protocol", ["5", "3.1.1"])
def test_kills_and_broker_restarts_lose_and_double_nothing(site, broker, protocol):
    figures = faults.kills_and_restarts(
        site, broker, kills=4, restarts=1, away=1, protocol=protocol
    )
    assert (figures["lost"], figures["doubled"]) == (0, 0)
    assert figures["live reads"] > 5


def test_a_silent_network_cut_is_noticed_and_ridden_out(site, broker):
    figures = faults.silent_cut(site, broker)
    assert (figures["lost"], figures["doubled"]) == (0, 0)


def test_a_disk_that_takes_no_more_is_reported_and_outlasted(site, broker):
    figures = faults.full_disk(site, broker)
    assert (figures["lost"], figures["doubled"]) == (0, 0)
    assert "I/O error" in figures["said"] or "too large" in figures["said"]


@pytest.mark.parametrize("dies", ["before the journal", "before the ack", "before the commit"])
def test_frames_without_number_or_time_survive_a_crash_exactly_once(
    site, broker, monkeypatch, dies
):
    """Nothing in these payloads tells a redelivery from a new frame."""
    config = read_config(site.config(broker.url))
    setup = Setup(config.streams[0])
    setup.compile()

    def start():
        session = Session(setup, Results(setup), Vitals(setup))
        session.catch_up()
        link = Link(config.broker, "same-id", setup.topics, durable=True)
        wait_for(lambda: session.step(link) or link.ready)
        return session, link

    def crash(*arguments):
        if arguments[-1]:
            raise sqlite3.OperationalError

    session, link = start()
    payload = json.dumps({"values": [0.5] * 12}).encode()
    send(broker.url, [payload] * 10)
    with monkeypatch.context() as patch, closing(session), closing(link):
        target = {"journal": (Journal, "append"), "ack": (Link, "ack"), "commit": (os, "replace")}
        patch.setattr(*target[dies.split()[-1]], crash)
        with pytest.raises(sqlite3.OperationalError):
            wait_for(lambda: session.step(link))

    session, link = start()
    with closing(session), closing(link):
        send(broker.url, [payload, b'{"values": {}, "seq": 1}'])
        wait_for(lambda: session.step(link) or 1 in open_store(site.store).seq.values)
    assert length(site.store) == 12


def test_the_journal_hands_back_what_is_not_stored_and_stays_small(tmp_path):
    messages = [Message(n, "t", b"%d" % n, 0, n % 65_535 + 1) for n in range(30_000)]
    with closing(Journal(tmp_path / "j")) as journal:
        journal.append(messages)
        journal.prune(25_000)
    with closing(Journal(tmp_path / "j")) as journal:
        pages = list(journal.unstored())
        assert [message for _, page in pages for message in page] == messages[25_000:]
        assert pages[0][0] == 25_001
        assert journal.has(messages[24_000])
        assert not journal.has(messages[100])
    with closing(sqlite3.connect(tmp_path / "j")) as database:
        assert database.execute("SELECT count(*) FROM messages").fetchone() == (15_000,)


def test_the_file_of_rejects_is_capped_and_keeps_the_newest(tmp_path, monkeypatch):
    monkeypatch.setattr(rejects, "MAX_BYTES", 4000)
    kept = rejects.Rejects(tmp_path / "r.jsonl", "s")
    for number in range(500):
        kept.add(Message(0, "t", b"%d" % number), "why")
    kept.save()
    assert [path.stat().st_size <= 4000 for path in tmp_path.iterdir()] == [True, True]
    assert json.loads((tmp_path / "r.jsonl").read_text().splitlines()[-1])["payload"] == "499"
