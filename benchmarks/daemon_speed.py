"""The daemon's throughput, latency and cost, beside baselines."""

import itertools
import json
import multiprocessing
import socket
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import zarr
from paho.mqtt import client as paho

from gappy.formats.config import Broker, read_config
from gappy.mqtt.link import Link
from gappy.terminal.console import print_table
from gappy_daemon.recordings.source import NO_HINTS
from gappy_daemon.replaying import Job, replay_job
from tests.support.processes import Daemon, Mosquitto, fetch, wait_for
from tests.support.rabbitmq import RABBITMQ, RabbitMQ
from tests.support.site import RATE, TOPIC, Background, await_length, length, open_store, send

from .common import demo_site
from .reliability import peak_megabytes

_BACKLOG = 50_000
_WINDOW_BACKLOG = 10_000
_LATENCY_FRAMES = 15 * RATE


def bare_client(port: int, on_message: Callable[..., object], durable: bool = False) -> paho.Client:
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, "bare", clean_session=not durable)
    client.on_message = on_message
    client.connect("127.0.0.1", port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.subscribe(TOPIC, 1)
    return client


@contextmanager
def _processes(count: int, work: Callable[..., None], *arguments: object) -> Iterator[None]:
    children = [multiprocessing.Process(target=work, args=arguments) for _ in range(count)]
    for child in children:
        child.start()
    try:
        yield
    finally:
        for child in children:
            child.terminate()
            child.join()


def backlog() -> None:
    with demo_site() as (site, broker):
        config, heard = site.config(broker.url), itertools.count(1)
        Daemon(config).ready().stop()
        early = bare_client(broker.port, print, durable=True)
        early.loop(0.2)
        early.disconnect()
        send(broker.url, site.payloads(_BACKLOG))

        began = time.perf_counter()
        counter = bare_client(
            broker.port, lambda c, *_: next(heard) < _BACKLOG or c.disconnect(), True
        )
        counter.loop_forever()
        bare = _BACKLOG / (time.perf_counter() - began)
        with Daemon(config) as daemon:
            wait_for(
                lambda: any(event["event"] in ("connected", "ready") for event in daemon.events)
            )
            began = time.perf_counter()
            await_length(site.store, _BACKLOG)
            ours = _BACKLOG / (time.perf_counter() - began)
    columns = ["bare paho, per s", "stored, per s", "ratio"]
    print_table("Clearing a QoS 1 backlog", columns, [[round(bare), round(ours), ours / bare]])


def window() -> None:
    """The rate at which a backlog reaches the store, if the broker sends ten messages at a time."""
    narrow = "allow_anonymous true\nmax_inflight_messages 10\nset_tcp_nodelay"
    brokers = {
        "Mosquitto": partial(Mosquitto, extra=f"{narrow} true"),
        "Mosquitto, with Nagle's algorithm": partial(Mosquitto, extra=f"{narrow} false"),
    } | ({"RabbitMQ": RabbitMQ} if RABBITMQ else {})
    rows = []
    for name, make_broker in brokers.items():
        with demo_site(make_broker=make_broker) as (site, broker):
            config = site.config(broker.url, {"protocol": "3.1.1"})  # 5 would widen the window
            Daemon(config).ready().stop()
            send(broker.url, site.payloads(_WINDOW_BACKLOG))
            with Daemon(config) as daemon:
                daemon.event("connected")
                began = time.perf_counter()
                await_length(site.store, _WINDOW_BACKLOG)
                rows.append([name, round(_WINDOW_BACKLOG / (time.perf_counter() - began))])
    print_table("Through a window of ten messages", ["broker", "stored, per s"], rows)


def _bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.iterdir())


def replay() -> None:
    rows = []
    with demo_site() as (site, _):
        site.replayed(site.payloads(10))
        recording = site.recording(site.payloads(_BACKLOG))
        for tolerance in (None, 1e-4, 1e-3):
            store = site.folder / f"{tolerance}.zarr"
            streams = read_config(site.config(store=store, field_tolerance=tolerance)).streams
            began = time.perf_counter()
            replay_job(Job(streams, NO_HINTS, [recording]))
            ours = _BACKLOG / (time.perf_counter() - began)

            written = zarr.open_array(store / "field")
            fields, codecs = written[:], written.compressors or None
            began = time.perf_counter()
            copy = site.folder / f"copy-{tolerance}"
            zarr.create_array(copy, data=fields, chunks=written.chunks, compressors=codecs)
            bare = _BACKLOG / (time.perf_counter() - began)
            size = round(_bytes(store / "field") / _BACKLOG)
            rows.append([tolerance or "off", round(bare), round(ours), ours / bare, size])
    columns = ["field_tolerance", "zarr, per s", "replay, per s", "ratio", "bytes a field"]
    print_table("Replay into the store", columns, rows)


def _echo(port: int) -> None:
    bare_client(
        port, lambda client, _, message: client.publish("out", message.payload)
    ).loop_forever()


def _view(page: str) -> None:
    """Twenty viewers that ask again at once, and twenty that never finish asking."""
    host, port = page.split("/")[2].split(":")
    stalled = [socket.create_connection((host, int(port))) for _ in range(20)]

    def ask() -> None:
        while stalled:
            fetch(f"{page}api/frame?stream=plate&std=1")

    for _ in range(19):
        threading.Thread(target=ask).start()
    ask()


def _round_trips(url: str, payloads: list[bytes]) -> list[float]:
    """The median and the 99th percentile, in ms."""
    sent, trips = {}, []
    with closing(Link(Broker(url), "timer", ["out"])) as link:
        wait_for(lambda: link.pump(0.05) or link.ready)
        start = time.perf_counter() + 1
        for number, payload in enumerate([*payloads, None]):
            while (
                early := start + number / RATE + (payload is None) / 10 - time.perf_counter()
            ) > 0:
                for delivery in link.pump(early):
                    trips.append(delivery.arrival - sent[json.loads(delivery.payload)["seq"]])
            if payload:
                sent[json.loads(payload)["seq"]] = time.time_ns()
                link.publish(TOPIC, payload, qos=1)
    assert len(trips) > 0.99 * len(payloads)
    return (np.percentile(trips, [50, 99]) / 1e6).tolist()


def latency() -> None:
    with demo_site() as (site, broker):
        payloads = site.payloads(2 * _LATENCY_FRAMES)
        with _processes(1, _echo, broker.port):
            rows = [["a bare echo", *_round_trips(broker.url, payloads[:_LATENCY_FRAMES])]]
        config = site.config(broker.url, result_topic="out", result_rate=float("inf"))
        with Daemon(config).ready() as daemon:
            rows.append(["gappyd", *_round_trips(broker.url, payloads[:_LATENCY_FRAMES])])
            with _processes(1, _view, daemon.page):
                trips = _round_trips(broker.url, payloads[_LATENCY_FRAMES:])
            rows.append(["gappyd with 40 viewers", *trips])
    print_table(
        "From publishing to the result, at 260 Hz", ["through", "median ms", "p99 ms"], rows
    )


def _cost(streams: int, rate: float, seconds: int) -> list[object]:
    """One `[[stream]]` with a + in its topic."""
    with demo_site() as (site, broker):
        config = site.config(
            broker.url, topic="+/frame", store="{asset}.zarr", time_scale=0.005 * RATE
        )
        payloads, stores = (
            site.payloads(int(rate * seconds)),
            [site.folder / f"{n}.zarr" for n in range(streams)],
        )
        messages = [(f"{asset}/frame", payload) for payload in payloads for asset in range(streams)]
        began = time.perf_counter()
        with Daemon(config).ready() as daemon:
            ready, process = time.perf_counter() - began, psutil.Process(daemon.process.pid)
            send(broker.url, messages[:streams])
            await_length(stores[-1], 1)
            process.cpu_percent()
            began, delays = time.perf_counter(), []
            publisher = Background(send, broker.url, messages[streams:], rate * streams)
            while publisher.is_alive():
                # The age of the oldest frame that is sent and not stored.
                due = (length(stores[0]) - 1) / rate
                delays.append(time.perf_counter() - began - due)
                time.sleep(0.05)
            cores = process.cpu_percent() / 100
            publisher.result()
            for store in stores:
                await_length(store, len(payloads))
                np.testing.assert_array_equal(open_store(store).seq, np.arange(len(payloads)))
            return [streams, rate, cores, peak_megabytes(daemon), max(delays), ready]


def cost() -> None:
    rows = [_cost(*case) for case in ((1, RATE, 30), (10, RATE, 30), (200, 1, 30))]
    columns = ["streams", "Hz", "cores", "peak MB", "in the store within s", "ready in s"]
    print_table("One daemon, with nothing lost", columns, rows)
