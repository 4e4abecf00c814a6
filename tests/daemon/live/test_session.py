"""A session's steps, taken by the test itself."""

import math
import time
from contextlib import closing

import pytest

from gappy.formats.config import read_config
from gappy.mqtt.link import Link
from gappy_daemon import stream
from gappy_daemon.ingest.message import Message
from gappy_daemon.live import rounds
from gappy_daemon.live import session as session_module
from gappy_daemon.live.results import Results
from gappy_daemon.live.rounds import ROUND_SECONDS, Rounds
from gappy_daemon.live.session import Session
from gappy_daemon.live.vitals import STUCK_SECONDS, Vitals
from gappy_daemon.setup import Setup
from tests.support.alarms import HOT, ROD, frames
from tests.support.processes import wait_for
from tests.support.site import assert_same_rows, length, open_store, send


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


def longest_wait_and_share(assets, cost):
    """In simulated time: each asset sends once a second, and a commit takes `cost` seconds."""
    own, now, longest, commits = Rounds(), 0.0, 0.0, 0
    next_frames = {str(asset): asset / assets for asset in range(assets)}
    while now < 50:
        chosen = own.choose({n: at for n, at in next_frames.items() if at <= now}, cost, now)
        longest = max([longest, *(now - next_frames[name] for name in chosen)])
        next_frames |= {name: now + (next_frames[name] - now) % 1 + 1e-9 for name in chosen}
        now, commits = max(own.due, now + cost * len(chosen)), commits + len(chosen)
    return longest, commits * cost / now


@pytest.mark.parametrize(
    ("assets", "cost", "wait", "share"),
    [
        (1, 0.3, ROUND_SECONDS, 0.31),
        (16, 0.01, ROUND_SECONDS, 0.17),
        (200, 0.002, 4, 0.11),
        (2000, 0.002, 19, 0.25),
        (10000, 0.001, 19, 0.65),
    ],
)
def test_a_larger_fleet_commits_less_often_but_within_a_bound(assets, cost, wait, share):
    longest, spent = longest_wait_and_share(assets, cost)
    assert longest <= wait
    assert spent <= share


@pytest.mark.parametrize("opening", [1, 60], ids=["while stores are awaited", "between turns"])
def test_the_journal_keeps_what_any_asset_has_yet_to_store(site, broker, monkeypatch, opening):
    monkeypatch.setattr(stream, "_OPENED_TOGETHER", opening)
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 1e-9)
    monkeypatch.setattr(rounds, "_MOST", 1)
    config = site.config(broker.url, topic="+", store="{asset}.zarr")
    payloads, stores = site.payloads(5), [site.folder / f"{name}.zarr" for name in "abcdef"]
    session, vitals = begin(config)
    link = Link(read_config(config).broker, "id", ["+"], durable=True)
    with closing(link), closing(session):
        wait_for(lambda: session.step(link) or link.ready)
        send(broker.url, [(store.stem, payload) for store in stores for payload in payloads])
        wait_for(lambda: session.step(link) or (length(stores[0]) and 0 < vitals.unstored < 30))
    assert length(stores[-1]) == 0

    begin(config)[0].close()
    reference = site.replayed(payloads)
    for store in stores:
        assert_same_rows(store, reference)


def test_a_fleets_backlog_is_read_before_it_is_solved_and_gives_the_same_rows(site, broker):
    config, payloads = site.config(broker.url, topic="+", store="{asset}.zarr"), site.payloads(150)
    stores = [site.folder / f"{name}.zarr" for name in "abcdefghij"]
    session, vitals = begin(config)
    link = Link(read_config(config).broker, "id", ["+"], durable=True)
    with closing(link), closing(session):
        wait_for(lambda: session.step(link) or link.ready)
        send(broker.url, [(stores[0].stem, payloads[0])])
        wait_for(lambda: session.step(link) or vitals.solved)
        send(broker.url, [(store.stem, payload) for payload in payloads for store in stores])
        session._pacing.read(1000, time.monotonic() + 1000)
        session._rounds.due = math.inf
        wait_for(lambda: session.step(link) or session.stream.uncommitted >= 1500)
        assert vitals.solved == 1
        session.finish(link)
    reference = site.replayed(payloads)
    for store in stores[:3]:
        assert_same_rows(store, reference)
    assert len({(store / ".gappy/model.gappy").stat().st_ino for store in stores}) == 1


def test_a_fleet_holds_no_more_uncommitted_than_it_may(site, broker, monkeypatch):
    monkeypatch.setattr(session_module, "_MAX_UNCOMMITTED", 10)
    monkeypatch.setattr(rounds, "ROUND_SECONDS", 1e9)
    config = site.config(broker.url, topic="+", store="{asset}.zarr")
    session, vitals = begin(config)
    link = Link(read_config(config).broker, "id", ["+"], durable=True)
    with closing(link), closing(session):
        wait_for(lambda: session.step(link) or link.ready)
        send(broker.url, [(name, payload) for payload in site.payloads(100) for name in "ab"])
        wait_for(lambda: session.step(link) or vitals.solved == 200)
        session.stream.finish_commit()
    assert sum(length(site.folder / f"{name}.zarr") for name in "ab") > 150


def test_an_asset_that_waits_too_long_for_its_turn_fails_the_health_check(site, monkeypatch):
    session, vitals = begin(site.config(topic="+", store="{asset}.zarr"))
    vitals.problem, later = "", time.monotonic() + 100 * STUCK_SECONDS
    with closing(session):
        session.stream.feed([Message(0, name, site.payloads(1)[0]) for name in "ab"])
        monkeypatch.setattr(time, "monotonic", lambda: later)
        for name, is_healthy in (("a", False), ("b", True)):
            session.stream.start_commit([name])
            session.stream.finish_commit()
            vitals.beat()
            vitals.settle(session.stream, 0)
            assert (not vitals.complaint) == is_healthy
