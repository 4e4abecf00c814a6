"""Things that go wrong under a live stream. The tests run them briefly, the benchmark at length."""

import itertools
import random
import resource
import threading
import time
from contextlib import contextmanager

import numpy as np

import gappy

from .processes import Daemon, fetch, wait_for
from .proxy import Proxy
from .site import RATE, Background, assert_same_rows, await_length, length, open_store, send, solved

_MOST_FRAMES = 400_000


def watch_store(site, stop):
    """Read the newest rows with plain xarray until told to stop. Returns how often it did."""
    expected, reads = site.readings(_MOST_FRAMES), 0
    tracker = gappy.Tracker(site.model, site.sensors)
    while not stop.wait(0.1):
        store = open_store(site.store)
        count = store.sizes["time"]
        rows = np.arange(max(count - 300, 0), count)
        newest = store.isel(time=slice(count - len(rows), count))
        np.testing.assert_array_equal(newest.seq, rows)
        np.testing.assert_array_equal(newest.readings, expected[rows])
        np.testing.assert_array_equal(newest.field, tracker.fields(solved(newest)))
        reads += 1
    return reads


@contextmanager
def undisturbed_result(site, url, most):
    """Publish at 260 Hz during the block; afterwards the store must equal an undisturbed one.

    A daemon must be running when the block ends. Yields a dictionary that gets the figures.
    """
    payloads, sent, figures = site.payloads(most), [], {}
    enough, done = threading.Event(), threading.Event()
    wanted = itertools.takewhile(lambda _: not enough.is_set(), payloads)
    publisher = Background(send, url, (sent.append(p) or p for p in wanted), RATE)
    reader = Background(watch_store, site, done)
    try:
        yield figures
        enough.set()
        publisher.result()
        await_length(site.store, len(sent))
    finally:
        enough.set()
        done.set()
    seq = open_store(site.store).seq.values
    figures |= {
        "frames": len(sent),
        "lost": len(sent) - len(set(seq)),
        "doubled": len(seq) - len(set(seq)),
        "live reads": reader.result(),
    }
    assert_same_rows(site.store, site.replayed(sent))


def kills_and_restarts(site, broker, kills, restarts, seed=0, away=0.0, **settings):
    """A killed daemon stays `away` for so many seconds, in which the broker's queue grows."""
    chance, config = random.Random(seed), site.config(broker.url, settings)
    plan = ["kill"] * kills + ["restart"] * restarts
    chance.shuffle(plan)
    daemon = Daemon(config).ready()
    try:
        with undisturbed_result(site, broker.url, min(4000 * len(plan), _MOST_FRAMES)) as figures:
            for fault in plan:
                time.sleep(chance.uniform(0, 1.2))
                if fault == "restart":
                    broker.stop()
                    broker.start()
                    continue
                daemon.kill()
                time.sleep(away)
                daemon = Daemon(config)
                # One kill in five falls into the start-up and its recovery.
                daemon.event("disk" if chance.random() < 0.2 else "ready")
            daemon.ready()
        assert daemon.stop() == 0
    finally:
        daemon.kill()
    return figures


def silent_cut(site, broker):
    with (
        Proxy(broker.port) as proxy,
        Daemon(site.config(proxy.url, {"keepalive": 1})).ready() as daemon,
        undisturbed_result(site, broker.url, 30_000) as figures,
    ):
        await_length(site.store, 100)
        proxy.cut()
        wait_for(lambda: fetch(f"{daemon.page}healthz")[0] == 503, what="the cut to be noticed")
        proxy.mend()
    return figures


@contextmanager
def file_size_limit(daemon):
    """Every write past 4 KiB fails, as on a full disk. Unlike one, this needs no privileges."""
    usual = resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, (4096, usual[1]))
    yield
    resource.prlimit(daemon.process.pid, resource.RLIMIT_FSIZE, usual)


def full_disk(site, broker, filled=file_size_limit):
    with (
        Daemon(site.config(broker.url)).ready() as daemon,
        undisturbed_result(site, broker.url, 30_000) as figures,
    ):
        await_length(site.store, 100)
        with filled(daemon):
            figures["said"] = daemon.event("stream failing")["reason"]
            assert fetch(f"{daemon.page}healthz")[0] == 503
            stuck_at = length(site.store)
        await_length(site.store, stuck_at + 100)
        wait_for(lambda: fetch(f"{daemon.page}healthz")[0] == 200)
    return figures
