"""Many slow assets in one daemon, and what that means for a fleet of 100,000."""

import itertools
import math
import shutil
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import psutil

from gappy.formats.payload import encode_frame
from gappy.terminal.console import print_table
from gappy_daemon.store.table import Table
from tests.support.processes import Daemon, fetch
from tests.support.site import Background, Site, await_length, length, send

from .common import demo_site, run_parts
from .daemon_speed import bare_client
from .reliability import peak_megabytes

_ASSETS, _FLEET = 2000, 100_000
_WATCHED = 40  # stores, whose lengths are read five times a second
_STRETCHES = {"first sight": 45, "steady": 30, "after a kill": 45}  # seconds


class Cost(NamedTuple):
    cores: float
    megabytes: float  # the most so far
    delay: float  # the longest from a frame's sending to its commit
    unhealthy: float  # the share of the time


class Plant:
    """Assets that each send a frame a second, evenly spread, with their true times."""

    def __init__(self, site: Site, url: str, assets: int, seconds: int) -> None:
        self.stores = [site.folder / f"{asset}.zarr" for asset in range(assets)]
        self._seconds, self._start = seconds, time.time()
        # Each is at another point of the run, so that their solvers' reviews do not coincide.
        readings = site.readings(seconds + assets).tolist()

        def message(seq: int, asset: int) -> tuple[str, bytes]:
            header = {"time": self._sent(seq, asset), "seq": seq}
            return f"{asset}/frame", encode_frame(site.sensors.ids, readings[seq + asset], **header)

        messages = (message(seq, asset) for seq in range(seconds) for asset in range(assets))
        self._publisher = Background(send, url, messages, assets)

    def watch(self, daemon: Daemon, until: float) -> Cost:
        """Up to so many seconds from the first frame."""
        process, delays, answers = psutil.Process(daemon.process.pid), [], list[bool]()
        process.cpu_percent()
        while not answers or time.time() < self._start + until:
            for asset in np.linspace(0, len(self.stores) - 1, _WATCHED).astype(int).tolist():
                delays.append(time.time() - self._sent(length(self.stores[asset]), asset))
            page = getattr(daemon, "page", None)  # once it is ready
            answers.append(not page or fetch(f"{page}healthz")[0] != 200)
            time.sleep(0.2)
        cores = process.cpu_percent() / 100
        return Cost(cores, peak_megabytes(daemon), max(delays), float(np.mean(answers)))

    def check_and_clear(self) -> None:
        """Every frame is in its store, once. Some disks take a while to free each file."""
        self._publisher.result()
        for store in self.stores:
            numbers = Table(store).between("seq", 0, length(store))
            np.testing.assert_array_equal(numbers, range(self._seconds))
        with ThreadPoolExecutor(32) as threads:
            list(threads.map(shutil.rmtree, self.stores))

    def _sent(self, seq: int, asset: int) -> float:
        return self._start + seq + asset / len(self.stores)


def _run(assets: int, **settings: object) -> tuple[dict[str, Cost], float]:
    """The cost of each stretch, and the bytes on disk for a frame."""
    first, steady, last = np.cumsum(list(_STRETCHES.values())).tolist()
    with demo_site() as (site, broker):
        names = {"topic": "+/frame", "store": "{asset}.zarr", "max_assets": assets}
        # A second is a step of the model's run.
        config = site.config(broker.url, time_scale=site.model.atlas.step, **names, **settings)
        with Daemon(config).ready() as daemon:
            plant = Plant(site, broker.url, assets, last)
            costs = [plant.watch(daemon, first)]
            costs.append(plant.watch(daemon, steady))
        with Daemon(config) as daemon:
            starting = Background(daemon.ready)
            costs.append(plant.watch(daemon, last))
            starting.result()
            for store in plant.stores:
                await_length(store, last, 600)
            assert daemon.stop() == 0
        plant.check_and_clear()
    return dict(zip(_STRETCHES, costs, strict=True)), daemon.event("disk")["bytes_per_frame"]


def _bare_cores(rate: int, seconds: int = 4) -> float:
    """What paho takes only to count as many messages."""
    with demo_site() as (site, broker):
        heard, count = itertools.count(1), rate * seconds
        client = bare_client(broker.port, lambda own, *_: next(heard) < count or own.disconnect())
        client.loop(0.2)
        publisher = Background(send, broker.url, site.payloads(count), rate)
        began = time.thread_time()
        client.loop_forever()
        publisher.result()
        return (time.thread_time() - began) / seconds


def _report(title: str, **settings: object) -> None:
    costs, frame_bytes = _run(_ASSETS, **settings)
    rows: list[list[object]] = [[name, *cost] for name, cost in costs.items()]
    rows += [["target", 1, 1000, 30, 0], ["paho, only counting", _bare_cores(_ASSETS), "", "", ""]]
    columns = ["", "cores", "peak MB", "in the store within s", "share unhealthy"]
    print_table(f"{_ASSETS} assets at 1 Hz, {title}, with nothing lost", columns, rows)

    daemons, steady = math.ceil(_FLEET / _ASSETS), costs["steady"]
    memory = daemons * max(cost.megabytes for cost in costs.values()) / 1000
    disk = _FLEET * frame_bytes
    row = [daemons, daemons * steady.cores, memory, disk / 1e6, disk * 86_400 / 1e12]
    columns = ["daemons", "cores", "GB of memory", "MB a second to disk", "TB a day"]
    print_table(f"So {_FLEET} assets take", columns, [row])


def fields() -> None:
    _report("fields kept")


def no_fields() -> None:
    _report("no fields kept", keep_fields="none")


if __name__ == "__main__":
    run_parts(__doc__, fields, no_fields)
