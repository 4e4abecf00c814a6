"""Faults under a 260 Hz stream through real brokers, and staying power. About an hour."""

import os
import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil

from gappy.formats.config import read_config
from gappy.terminal.console import print_table
from gappy_daemon.asset import Asset
from gappy_daemon.ingest.message import Message
from gappy_daemon.setup import Setup
from tests.support import faults
from tests.support.processes import Daemon
from tests.support.rabbitmq import RabbitMQ
from tests.support.site import (
    RATE,
    TOPIC,
    Background,
    assert_same_rows,
    await_length,
    open_store,
    send,
)

from .common import demo_site, run_parts


def peak_megabytes(daemon: Daemon) -> float:
    status = Path(f"/proc/{daemon.process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _show(title: str, figures: dict[str, object]) -> None:
    print_table(
        f"{title}; the store equals an undisturbed replay", list(figures), [list(figures.values())]
    )


def minute() -> None:
    with demo_site() as (site, broker), Daemon(site.config(broker.url)).ready() as daemon:
        payloads = site.payloads(60 * RATE)
        send(broker.url, payloads, RATE)
        await_length(site.store, len(payloads))
        assert_same_rows(site.store, site.replayed(payloads))
        seq = open_store(site.store).seq.values
        ordered = np.array_equal(seq, np.arange(len(payloads)))
        _show("60 s", {"frames": len(seq), "in order": ordered, "peak MB": peak_megabytes(daemon)})


def kills() -> None:
    with demo_site() as (site, broker):
        _show("100 kills, 10 broker restarts", faults.kills_and_restarts(site, broker, 100, 10))


def rabbitmq() -> None:
    with demo_site(make_broker=RabbitMQ) as (site, broker):
        _show("RabbitMQ: 30 kills, 3 restarts", faults.kills_and_restarts(site, broker, 30, 3))


def full_disk() -> None:
    """As root, a small file system is really filled; otherwise the daemon's writes are limited."""
    if os.getuid():
        with demo_site() as (site, broker):
            _show("A file size limit", faults.full_disk(site, broker))
        return

    @contextmanager
    def filled(_: Daemon) -> Iterator[None]:
        with suppress(OSError), Path(disk, "ballast").open("wb", buffering=0) as ballast:
            while True:
                ballast.write(bytes(1 << 20))
        yield
        Path(disk, "ballast").unlink()

    with tempfile.TemporaryDirectory() as disk:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=600m", "tmpfs", disk], check=True)
        try:
            with demo_site(Path(disk)) as (site, broker):
                _show("A full disk", faults.full_disk(site, broker, filled))
        finally:
            subprocess.run(["umount", "--lazy", disk], check=True)


def backlog() -> None:
    """What ten minutes leave in the broker while the daemon is away."""
    with demo_site() as (site, broker):
        config, payloads = site.config(broker.url), site.payloads(600 * RATE)
        Daemon(config).ready().stop()
        send(broker.url, payloads)
        with Daemon(config).ready() as daemon:
            began = time.perf_counter()
            await_length(site.store, len(payloads))
            figures = {"frames": len(payloads), "seconds": time.perf_counter() - began}
            figures["peak MB"] = peak_megabytes(daemon)
        assert_same_rows(site.store, site.replayed(payloads))
        _show("A 10-minute backlog", figures)


def soak() -> None:
    minutes, rows = 30, []
    with demo_site() as (site, broker), Daemon(site.config(broker.url)).ready() as daemon:
        process, count = psutil.Process(daemon.process.pid), minutes * 60 * RATE
        publisher = Background(send, broker.url, site.payloads(count), RATE)
        for end in range(5, minutes + 1, 5):
            samples = []
            for _ in range(60):
                time.sleep(5)
                commit = 1e3 * daemon.metrics()["gappy_commit_seconds"]
                samples.append([process.memory_info().rss / 1e6, process.num_fds(), commit])
            rows.append([f"{end - 5} to {end}", *np.median(samples, axis=0)])
        publisher.result()
        await_length(site.store, count)
        np.testing.assert_array_equal(open_store(site.store).seq, np.arange(count))
    columns = ["minutes", "MB", "open files", "commit ms"]
    print_table(f"{count} frames, each stored once; medians", columns, rows)


def long_store() -> None:
    rows = []
    with demo_site() as (site, broker):
        config = site.config(broker.url)
        setup, payloads = Setup(read_config(config).streams[0]), site.payloads(420_000)
        messages = [Message(0, TOPIC, payload) for payload in payloads]
        for length in (40_000, 400_000):
            asset, commits, starts = Asset(setup, "", "none", print), [], []
            with closing(asset.store):
                while (done := asset.store.length) < length + 40 * 130:
                    asset.take(messages[done : done + (10_000 if done < length - 9999 else 130)])
                    began = time.perf_counter()
                    asset.prepare_commit()()
                    commits.append(time.perf_counter() - began)
            for _ in range(3):
                began = time.perf_counter()
                with Daemon(config).ready():
                    starts.append(time.perf_counter() - began)
            rows.append([length, 1e3 * np.median(commits[-30:]), np.median(starts)])
    print_table("A store ten times as long", ["frames", "commit ms", "start-up s"], rows)


if __name__ == "__main__":
    run_parts(__doc__, minute, kills, rabbitmq, full_disk, backlog, long_store, soak)
