"""A store of a hundred million frames beside one of a hundred thousand.

Both are written through the store's own commits, from solved frames that repeat at 10 Hz, and
keep no fields. The long one takes 23 GB in work/, where it stays until you delete it.
"""

import argparse
import os
import time
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np

import gappy
from gappy.formats.config import read_config
from gappy.formats.payload import encode_frame
from gappy.terminal.console import configure_logging, print_table, progress
from gappy_daemon.asset import Asset
from gappy_daemon.exports import export_store
from gappy_daemon.ingest.message import Message
from gappy_daemon.ingest.rows import Frames, solve
from gappy_daemon.lazy.snapshot import _reader
from gappy_daemon.setup import Setup
from gappy_daemon.store import layout
from gappy_daemon.store.checkpoint import Checkpoint
from gappy_daemon.store.writer import StoreWriter
from tests.support.processes import Daemon
from tests.support.site import START, TOPIC, Site, await_length, length, send

from .common import WORK, demo_site

_STEP = 10**8  # ns between frames
_BLOCK = 1 << 17  # frames to a commit while the store is filled
_SHORT = 100_000


def _fill(site: Site, setup: Setup, frames: int) -> None:
    numbers = np.arange(2048)
    solved = solve(Frames(numbers * _STEP, numbers, site.readings(2048)), setup.tracker.fresh())
    block = solved.part((np.arange(_BLOCK) % 2048).tolist())
    with (
        closing(StoreWriter(setup.settings.store, setup)) as store,
        progress("Filling", frames) as advance,
    ):
        while (first := store.length) < frames:
            seq = np.arange(first, min(first + _BLOCK, frames))
            rows = block.part(slice(len(seq)))._replace(time=START * 10**9 + seq * _STEP, seq=seq)
            store.commit(rows, msgspec.msgpack.encode(Checkpoint()), {})
            advance(len(seq))


def _payloads(site: Site, store: Path, count: int) -> list[bytes]:
    numbered = enumerate(site.readings(count).tolist(), length(store))
    return [encode_frame(site.sensors.ids, row, time=START + n / 10, seq=n) for n, row in numbered]


def _timed(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def _start_up(site: Site, url: str, config: Path, store: Path) -> float:
    """Until a first frame is stored."""
    payloads, wanted, began = _payloads(site, store, 1), length(store) + 1, time.perf_counter()
    with Daemon(config).ready():
        send(url, payloads)
        await_length(store, wanted)
        return time.perf_counter() - began


def _commit(site: Site, setup: Setup) -> float:
    """Of half a second at 260 Hz."""
    payloads, seconds = _payloads(site, setup.settings.store, 10 * 130), []
    with closing((asset := Asset(setup, "", None, print)).store):
        for first in range(0, len(payloads), 130):
            asset.take([Message(0, TOPIC, own) for own in payloads[first : first + 130]])
            seconds.append(_timed(asset.prepare_commit()))
    return float(np.median(seconds))


def _hour(store: Path) -> tuple[np.datetime64, np.datetime64]:
    start = np.datetime64(START + length(store) // 20, "s")
    return start, start + np.timedelta64(3600, "s")


def _open_hour(store: Path) -> float:
    def read() -> None:
        _reader.cache_clear()
        hour = gappy.open_store(store).sel(time=slice(*_hour(store)))
        assert hour.isel(x=30, y=30).load().sizes["time"] == 36_001

    return _timed(read)


def _export_hour(store: Path, out: Path) -> float:
    start, end = map(str, _hour(store))
    return _timed(lambda: export_store(store, out, start=start, end=end, every=60, force=True))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000_000)
    sizes = _SHORT, parser.parse_args().frames
    configure_logging()
    with demo_site() as (site, broker):
        stores = [WORK / "long" / f"{size}.zarr" for size in sizes]
        configs = [
            site.config(broker.url, file=own.stem, store=own, keep_fields="none") for own in stores
        ]
        setups = [Setup(read_config(config).streams[0]) for config in configs]
        for setup, size in zip(setups, sizes, strict=True):
            _fill(site, setup, size)
        measures: dict[str, Callable[[int], float]] = {
            "start-up": lambda n: _start_up(site, broker.url, configs[n], stores[n]),
            "a commit": lambda n: _commit(site, setups[n]),
            "an hour at one point": lambda n: _open_hour(stores[n]),
            "an hour exported, one frame in 60": lambda n: _export_hour(
                stores[n], site.folder / "hour.nc"
            ),
        }
        rows: list[list[object]] = []
        for name, measure in measures.items():
            short, long = np.median([[measure(n) for n in range(2)] for _ in range(5)], axis=0)
            rows.append([name, 1e3 * short, 1e3 * long, long / short])
        files = [max(len(a + b) for _, a, b in os.walk(store)) for store in stores]
        rows.append(["entries in the fullest folder", *files, ""])
        field = layout.field_variables(site.model)["field"]
        rows.append(
            ["files of fields if all were kept", *(-(-n // field.file_rows) for n in sizes), ""]
        )
    print_table("Medians of five, in ms", ["", *(f"{n:,} frames" for n in sizes), "ratio"], rows)


if __name__ == "__main__":
    main()
