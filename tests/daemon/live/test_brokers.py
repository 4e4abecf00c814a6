"""A stream's thread against brokers that refuse, forget or share."""

from contextlib import closing, contextmanager

import pytest

from gappy.errors import InputError
from gappy.formats.config import read_config
from gappy.mqtt.link import Link
from gappy.solver.state import Health
from gappy_daemon.ingest.message import Message
from gappy_daemon.live.pacing import Pacing
from gappy_daemon.live.results import Results, describe
from gappy_daemon.live.session import Session
from gappy_daemon.live.vitals import Vitals
from gappy_daemon.live.worker import Worker
from gappy_daemon.setup import Setup
from gappy_daemon.stream import Stream
from gappy_daemon.web.metrics import registry_of
from gappy_daemon.web.server import serve
from tests.support.processes import fetch, wait_for
from tests.support.site import START, TOPIC, await_length, open_store, send
from tests.support.stand_in import StandIn


@contextmanager
def serving(path):
    """Yields the stream's vitals, and a function that asks /healthz."""
    config = read_config(path)
    worker = Worker(config.broker, Setup(config.streams[0]))
    worker.start()
    try:
        with serve(config.http, [worker.vitals]) as page:
            wait_for(lambda: worker.vitals.connected)
            yield worker.vitals, lambda: fetch(f"{page}healthz")
    finally:
        worker.stopping.set()
        worker.join()


def test_an_account_without_rights_is_unhealthy_and_cannot_publish(cli, plant, site, mosquitto):
    (site.folder / "acl").write_text("topic read elsewhere\n")
    broker = mosquitto(f"allow_anonymous true\nacl_file {site.folder / 'acl'}").start()
    config = site.config(broker.url)
    with serving(config) as (_, health):
        wait_for(lambda: health()[0] == 503)
        assert "gappy/plate/status: Not authorized" in health()[1]
    assert "Not authorized" in cli("publish", plant.test, "--config", config, code=1).err


def test_a_session_lost_while_the_daemon_was_down_shows(site, mosquitto):
    broker = mosquitto("allow_anonymous true\npersistence false").start()
    with serving(site.config(broker.url)) as (_, health):
        assert health() == (200, "ok\n")
    broker.stop()
    broker.start()
    with serving(site.config(broker.url)) as (vitals, health):
        status, said = health()
    assert (status, "lost the session" in said, vitals.sessions_lost) == (503, True, 1)


def test_a_shared_subscription_is_stored_and_a_recorder_takes_no_share(site, broker):
    config = site.config(broker.url, topic="$share/daemons/plant/+/frame", store="{asset}.zarr")
    setup = Setup(read_config(config).streams[0])
    assert setup.topics == ["plant/+/frame"]
    with serving(config) as (vitals, _):
        send(broker.url, [(TOPIC, payload) for payload in site.payloads(5)])
        await_length(site.store, 5)
    assert vitals.rejected == 0


def test_devices_topics_can_be_shared_too(site, broker):
    table = site.folder / "one.csv"
    config = site.config(broker.url, topic=None, sensors=table, frame_period=0.1, max_wait=0.1)
    table.write_text("id,x,y,topic\na,0.5,0.5,$share/probe\n")
    with pytest.raises(InputError, match="should be like"):
        Setup(read_config(config).streams[0])
    table.write_text("id,x,y,topic\na,0.5,0.5,$share/g/probe\n")
    with serving(config):
        send(broker.url, [("probe", b"0.25")])
        await_length(site.store, 1)
    assert open_store(site.store).readings.values[0].tolist() == [0.25]


def test_a_rebirth_request_waits_for_the_link_and_is_not_retained(site):
    (site.folder / "one.csv").write_text("id,x,y,topic,pointer\na,0.5,0.5,spBv1.0/g/NDATA/n,a\n")
    with closing(StandIn()) as broker:
        config = read_config(site.config(broker.url, topic=None, sensors="one.csv", frame_period=1))
        setup = Setup(config.streams[0])
        link = Link(config.broker, "id", setup.subscriptions, durable=True)
        with closing(Session(setup, Results(setup), Vitals(setup))) as session, closing(link):
            wait_for(lambda: session.step(link) or broker.serve() or broker.published)
    assert broker.published == [("spBv1.0/g/NCMD/n", 0, False)]


def test_a_held_sensor_is_in_use_and_counters_never_fall(site):
    setup = Setup(read_config(site.config()).streams[0])
    vitals, seen = Vitals(setup), []
    registry, labels = registry_of([vitals]), {"stream": "plate"}
    messages = [Message(START * 10**9, TOPIC, payload) for payload in site.payloads(5)]
    for count in (3, 1, 5):  # nothing is committed, as when a stream keeps failing
        with closing(Stream(setup, "journal", print)) as stream:
            ((_, rows),) = stream.feed(messages[:count], 1)
            vitals.settle(stream, count)
        seen.append(registry.get_sample_value("gappy_frames_total", labels))
    assert seen == [3, 3, 5]

    rows.health[-1, :3] = Health.HELD, Health.HELD, Health.STUCK
    vitals.show("", rows, 5)
    said, ids = describe(setup, rows, -1), list(setup.sensors.ids)
    assert (said["sensors_held"], said["sensors_out"]) == (ids[:2], {ids[2]: "stuck"})
    gauges = [registry.get_sample_value(f"gappy_sensors_{n}", labels) for n in ("held", "out")]
    assert gauges == [2, 1]


def syncs_and_messages(window, interval, seconds=10.0, assets=1):
    """In simulated time: a message is offered every `interval`, and a sync takes 2 ms."""
    pacing, now, waiting, taken, syncs = Pacing(), 0.0, 0, 0, 0
    while now < seconds:
        at_hand = 0 < waiting < window and taken * interval <= now  # as part of the same read
        now += pacing.rest(assets, now) * (not at_hand)
        patience = pacing.patience(waiting, now)
        arrives = waiting < window and taken * interval <= now + patience
        now = max(now, taken * interval) + 1e-4 if arrives else now + patience + 1e-5
        if arrives:
            pacing.took(now)
            waiting, taken = waiting + 1, taken + 1
        if pacing.is_due(waiting, not arrives, now):
            pacing.synced()
            now, waiting, syncs = now + 0.002, 0, syncs + 1
    return syncs, taken


@pytest.mark.parametrize("window", [1, 5, 10, 20])
def test_a_narrow_window_is_refilled_without_waiting(window):
    syncs, taken = syncs_and_messages(window, interval=0)
    assert syncs > 1900
    assert taken // syncs == window


@pytest.mark.parametrize("window", [10, 20, 1000])
def test_a_large_fleet_s_rests_leave_any_window_its_flow(window):
    _, taken = syncs_and_messages(window, interval=1 / 2000, assets=2000)
    assert taken > 19_900


def test_a_steady_stream_shares_its_syncs():
    syncs, taken = syncs_and_messages(window=2000, interval=1 / 260)
    assert taken >= 2599
    assert syncs < 300
