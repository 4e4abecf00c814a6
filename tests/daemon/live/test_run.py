import json
import signal
import socket
import subprocess
from contextlib import closing

import numpy as np
import psutil
import pytest

from gappy import Tracker
from gappy.formats.config import Broker
from gappy.mqtt.link import Link
from gappy.solver.state import Health
from tests.support.processes import Daemon, fetch, free_port, wait_for
from tests.support.site import (
    START,
    TOPIC,
    assert_same_rows,
    await_length,
    length,
    open_store,
    send,
)


class Listener(Link):
    def __init__(self, url, topic):
        super().__init__(Broker(url), f"listener-{free_port()}", [topic])
        self.heard = []
        self.until(lambda: self.ready)

    def until(self, condition):
        wait_for(lambda: self.heard.extend(d.payload for d in self.pump(0.05)) or condition())


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_stop_stores_everything_and_a_restart_continues_the_store(site, broker, how):
    config, payloads = site.config(broker.url), site.payloads(3000)
    with Daemon(config, afresh=True).ready() as daemon:  # so that its exit is an interpreter's too
        send(broker.url, payloads[:700])
        wait_for(lambda: daemon.metrics()["gappy_solved_total"] == 700)
        assert daemon.stop(how) == 0
    assert length(site.store) == 700
    send(broker.url, payloads[700:])
    with Daemon(config).ready() as daemon:
        await_length(site.store, 3000)
        assert daemon.event("disk")["lasts_hours"] > 0
        wait_for(lambda: daemon.metrics()["gappy_frames_total"] >= 2300)
        metrics = daemon.metrics()
        assert (metrics["gappy_frames_total"], metrics["gappy_stored_frames"]) == (2300, 3000)
        assert fetch(f"{daemon.page}healthz") == (200, "ok\n")
    assert_same_rows(site.store, site.replayed(payloads))


def test_bad_messages_duplicates_and_gaps_are_accounted_for(cli, site, broker):
    good = site.payloads(30)
    bad = [b"\xff not JSON", b'{"values": [1]}', b"[" * 5000, b"1" * 300_000]
    wild = [json.dumps({"values": [1e308] * 12, "time": t}).encode() for t in (1, "2200-01-01")]
    with Daemon(site.config(broker.url)).ready() as daemon:
        send(broker.url, [*good[:10], *bad, *good[5:10], *wild, *good[13:]])
        await_length(site.store, 29)
        wait_for(lambda: daemon.metrics()["gappy_journal_messages"] == 0)
        counts = {
            name: daemon.metrics()[f"gappy_{name}_total"]
            for name in ("rejects", "duplicates", "gaps")
        }
        assert daemon.stop() == 0
    assert counts == {"rejects": 4, "duplicates": 5, "gaps": 3}
    assert [e["event"] for e in daemon.events].count("message rejected") == 1
    assert daemon.event("gap in seq")["frames"] == 3
    stored = open_store(site.store)
    assert stored.counts == {
        "messages": 38,
        "frames": 29,
        "rejected": 4,
        "duplicates": 5,
        "gaps": 3,
    }
    assert np.flatnonzero(stored.status).tolist() == [10, 11]
    np.testing.assert_allclose(stored.field[12:], site.truth[13:30], atol=0.03)

    rejected = site.folder / "plate.zarr.rejected.jsonl"
    reasons = [json.loads(line)["reason"] for line in rejected.read_text().splitlines()]
    assert "lists 1 of 12" in reasons[1]
    said = cli("replay", rejected, "--config", site.config(), code=2).err
    assert "4 messages were rejected" in said
    assert len(rejected.read_text().splitlines()) == 4


def test_it_starts_before_its_broker_and_tells_systemd(site, mosquitto):
    broker, address = mosquitto(), f"gappy-test-{free_port()}"
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{address}")
        systemd.settimeout(60)
        with Daemon(site.config(broker.url), env={"NOTIFY_SOCKET": f"@{address}"}) as daemon:
            assert systemd.recv(999) == b"READY=1"
            wait_for(lambda: b"Connection refused" in systemd.recv(999))
            wait_for(lambda: systemd.recv(999) == b"WATCHDOG=1")
            broker.start()
            wait_for(lambda: systemd.recv(999) == b"STATUS=ok")
            assert fetch(f"{daemon.ready().page}healthz") == (200, "ok\n")


def test_results_and_status_go_back_to_the_broker(site, broker):
    config = site.config(broker.url, virtual={"outlet": {"x": 0.85, "y": 0.6}}, result_rate=2)
    with (
        Daemon(config).ready() as daemon,
        closing(Listener(broker.url, "gappy/plate/estimate")) as results,
        closing(Listener(broker.url, "gappy/plate/status")) as status,
    ):
        send(broker.url, site.payloads(60), rate=260)
        results.until(lambda: results.heard and json.loads(results.heard[-1])["seq"] == 59)
        await_length(site.store, 60)
        daemon.kill()
        status.until(lambda: len(status.heard) == 2)
    assert status.heard == [b"online", b"offline"]
    assert len(results.heard) < 30
    result, last = json.loads(results.heard[-1]), open_store(site.store).isel(time=-1)
    assert (result["status"], result["trusted"], result["max"]) == (0, True, last.field.max())
    assert last.field.sel(result["min_at"]) == last.field.min() == result["min"]
    assert result["virtual"]["outlet"] == pytest.approx(float(last.field.interp(x=0.85, y=0.6)))
    assert result["parameters"]["speed"] == last.speed


def test_wrong_settings_and_a_second_daemon_are_refused_before_connecting(cli, site, broker):
    for settings, said in [
        ({"virtual": {"far": {"x": 9, "y": 0}}}, "virtual sensor 'far' at x=9, y=0 is outside"),
        ({"topic": None}, "needs a topic"),
        ({"topic": "gappy/plate/estimate"}, "would hear its own"),
        ({"model": site.sensors_file}, "is not a gappyd model"),
    ]:
        assert said in cli("run", "--config", site.config(broker.url, **settings), code=2).err
    with Daemon(site.config(broker.url)).ready():
        assert "is in use" in cli("run", "--config", site.config(broker.url), code=2).err


def test_the_embedded_broker_binds_to_loopback_and_torch_stays_out(site):
    port = free_port()
    config = site.config(f"mqtt://127.0.0.1:{port}", {"embedded": True})
    with Daemon(config, afresh=True).ready() as daemon:
        process = psutil.Process(daemon.process.pid)
        sockets = [c for child in process.children() for c in child.net_connections()]
        assert [tuple(c.laddr) for c in sockets if c.status == "LISTEN"] == [("127.0.0.1", port)]
        assert not any("torch" in region.path for region in process.memory_maps())


def test_twelve_mixed_devices_give_the_fields_of_the_equivalent_frames(site, broker):
    """Sensor s03 dies half-way. Frames are timed by the devices; bare numbers hold their value."""
    count = 24
    readings = site.readings(count).round(4)
    readings[:, :2], readings[12:, 2] = readings[0, :2], np.nan
    kinds = [
        ("bare/0", ""),
        ("bare/1", ""),
        ("zigbee", "/temperature"),
        ("tasmota", "/T/a"),
        ("tasmota", "/T/b"),
    ]
    kinds += [("senml", f"rig:t{n}") for n in range(3)] + [
        ("telegraf", f"/fields/t{n}") for n in range(4)
    ]
    rows = site.sensors_file.read_text().splitlines()
    table = [f"{rows[0]},topic,pointer,hold"]
    table += [
        f"{row},{t},{p},{'' if p else 1e9}" for row, (t, p) in zip(rows[1:], kinds, strict=True)
    ]
    (site.folder / "devices.csv").write_text("\n".join(table))

    def publish(topic, payloads):
        text = "".join(f"{json.dumps(payload)}\n" for payload in payloads)
        command = [
            "mosquitto_pub",
            "-h",
            "127.0.0.1",
            "-p",
            str(broker.port),
            "-q",
            "1",
            "-t",
            topic,
            "-l",
        ]
        subprocess.run(command, input=text, text=True, check=True)

    options = {"time_scale": 0.02, "screening": False}
    config = site.config(
        broker.url, topic=None, sensors="devices.csv", frame_period=1, max_wait=600, **options
    )
    with Daemon(config).ready() as daemon:
        for sensor in range(2):
            publish(f"bare/{sensor}", [readings[0, sensor]])
        wait_for(lambda: daemon.metrics().get("gappy_messages_total") == 2)
        first = int(np.datetime64("now", "s").astype(int)) + 2
        timed = list(enumerate(readings.tolist(), first))
        local = [str(np.datetime64(time, "s")) for time, _ in timed]
        publish("zigbee", [{"temperature": str(r[2]), "ts": t * 1000} for t, r in timed[:12]])
        publish(
            "tasmota",
            [
                {"Time": at, "T": {"a": r[3], "b": r[4]}}
                for at, (_, r) in zip(local, timed, strict=True)
            ],
        )
        publish(
            "senml",
            [
                [{"bn": "rig:", "bt": t, "n": f"t{n}", "v": r[5 + n]} for n in range(3)]
                for t, r in timed
            ],
        )
        metrics = [
            {"fields": {f"t{n}": r[8 + n] for n in range(4)}, "timestamp": t} for t, r in timed
        ]
        publish("telegraf", [{"metrics": metrics}])
        wait_for(lambda: daemon.metrics()["gappy_messages_total"] == 2 + 12 + 2 * count + 1)
        assert daemon.stop() == 0
    assert "s03" in {e["sensor"] for e in daemon.events if e["event"] == "sensor silent"}

    stored = open_store(site.store)
    np.testing.assert_array_equal(stored.readings[-count:], readings)
    held = (stored.health == Health.HELD).values
    for sensor in range(2):  # the two may have come in different seconds
        (fresh,) = np.flatnonzero(stored.health[:, sensor] == Health.OK)
        assert held[fresh + 1 :, sensor].all()
    assert held[-count:, :2].all()
    tracker = Tracker(site.model, site.sensors, site.noise_std, **options)
    estimates = tracker.update_many(stored.readings, stored.time.astype(int) / 1e9, held)
    np.testing.assert_array_equal(stored.field, tracker.fields(estimates))


def test_a_live_frame_closes_without_a_further_message(site, broker):
    (site.folder / "one.csv").write_text("id,x,y,topic\na,0.5,0.5,probe\n")
    config = site.config(broker.url, topic=None, sensors="one.csv", frame_period=0.1, max_wait=0.1)
    with Daemon(config).ready():
        send(broker.url, [("probe", b"0.25")])
        await_length(site.store, 1)
    assert open_store(site.store).readings.values.tolist() == [[0.25]]


def test_a_retained_frame_is_stored_once_and_old_topics_are_dropped(site, broker):
    command = [
        "mosquitto_pub",
        "-h",
        "127.0.0.1",
        "-p",
        str(broker.port),
        "-q",
        "1",
        "-r",
        "-t",
        TOPIC,
        "-m",
    ]
    subprocess.run([*command, json.dumps({"values": site.readings(1)[0].tolist()})], check=True)
    for number, topic in enumerate([TOPIC, TOPIC, "new/topic"]):
        with Daemon(site.config(broker.url, topic=topic)).ready() as daemon:
            send(broker.url, [(topic, site.payloads(3)[number])])
            await_length(site.store, 2 + number)
            if topic != TOPIC:
                send(broker.url, [(TOPIC, b"{}"), (topic, site.payloads(4)[3])])
                await_length(site.store, 5)
                assert daemon.metrics()["gappy_rejects_total"] == 0
            daemon.stop()
    assert open_store(site.store).seq.values.tolist() == [-1, 0, 1, 2, 3]


def test_replay_can_publish_a_recording_to_a_running_daemon(cli, site, broker):
    payloads, config = site.payloads(100), site.config(broker.url)
    with Daemon(config).ready():
        cli("replay", site.recording(payloads), "--config", config, "--publish", "--speed", "4")
        await_length(site.store, 100)
    assert open_store(site.store).time.values[0] == np.datetime64(START, "s")
    assert_same_rows(site.store, site.replayed(payloads))


def test_a_restart_within_a_frame_keeps_all_its_readings(site, broker):
    (site.folder / "two.csv").write_text("id,x,y,topic,pointer\na,0.3,0.5,a,/v\nb,0.9,0.5,b,/v\n")
    settings = {"sensors": "two.csv", "topic": None, "frame_period": 1}
    reading = json.dumps({"time": START, "v": 0.25}).encode()
    with Daemon(site.config(broker.url, max_wait=8, **settings)).ready() as daemon:
        assert daemon.metrics()["gappy_silence_seconds"] >= 0
        send(broker.url, [("a", reading)])
        wait_for(lambda: daemon.metrics()["gappy_messages_total"] == 1)
        assert daemon.stop() == 0
    send(broker.url, [("b", reading)])
    with Daemon(site.config(broker.url, **settings)).ready():
        await_length(site.store, 1)
    np.testing.assert_array_equal(open_store(site.store).readings, [[0.25, 0.25]])
