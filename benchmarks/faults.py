"""Faults of every kind, mixed at random, under a 260 Hz stream. 1,000 take about 20 minutes."""

import argparse
import itertools
import json
import random
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from gappy.formats.config import read_config
from gappy.formats.payload import encode_frame
from gappy.terminal.console import configure_logging, print_table, progress
from gappy_daemon.recordings.source import NO_HINTS
from gappy_daemon.replaying import Job, replay_job
from gappy_daemon.setup import Setup
from gappy_daemon.store.adoption import adopt_store
from gappy_daemon.store.eras import eras_of
from gappy_daemon.verifying import verify_store
from tests.support.processes import Daemon
from tests.support.proxy import Proxy
from tests.support.site import (
    RATE,
    START,
    Background,
    Site,
    assert_same_rows,
    await_length,
    open_store,
    send,
)

from .common import demo_site
from .machine import ADOPTING, AT_WORK, IN_JOURNAL, IN_STORE, MOMENTS, RECOVERING, Machine

SHARES = {
    "power cut": 35,
    "kill": 25,
    "full disk": 14,
    "broker restart": 11,
    "network cut": 11,
    "adoption": 4,
}
DEATHS = ("power cut", "kill")

_AIMS = {AT_WORK: 3, IN_STORE: 3, IN_JOURNAL: 3, ADOPTING: 1}  # of a working daemon's deaths
_EARLY = 0.25  # the share of faults that do not wait for the recovery from the last
_FRAMES_A_FAULT = 1500  # at most
_BAD_EVERY = 100  # frames, after which comes a message that must be rejected
_VERIFY_EVERY = 100  # faults, since it reads the whole store


class Plant:
    """It publishes until told to stop, and knows what the store must hold."""

    def __init__(self, site: Site, url: str, most: int, rate: float) -> None:
        self._ids, self._readings = site.sensors.ids, site.readings(most)
        self.frames: list[bytes] = []
        self.bad: list[str] = []
        self._checked, self._enough = 0, threading.Event()
        self._publisher = Background(send, url, self._messages(), rate)

    def stop(self) -> None:
        self._enough.set()
        self._publisher.result()

    def check(self, path: Path) -> None:
        """A frame that was acknowledged never comes again, so its loss would leave a gap."""
        with open_store(path) as store:
            count = store.sizes["time"]
            rows = slice(max(min(self._checked, count) - RATE, 0), count)
            np.testing.assert_array_equal(store.seq[rows], np.arange(count)[rows])
            # A sensor that has moved has a column for each of its places.
            readings = np.sort(store.readings[rows])[:, : len(self._ids)]
            np.testing.assert_array_equal(readings, np.sort(self._readings[rows]))
        self._checked = count

    def _messages(self) -> Iterator[bytes]:
        for seq, row in enumerate(self._readings):
            if self._enough.is_set():
                return
            stamp = {"time": START + seq / RATE, "source": "rig", "seq": seq}
            self.frames.append(encode_frame(self._ids, row.tolist(), **stamp))
            yield self.frames[-1]
            if seq % _BAD_EVERY == 0:
                self.bad.append(f"a word after frame {seq}")
                yield self.bad[-1].encode()


def strike(machine: Machine, plant: Plant, fault: str, last: str, chance: random.Random) -> str:
    """Returns the moment at which it fell. A full disk or a cut cable may last until then."""
    can_be_early = fault in DEATHS or (fault == "full disk" and last in DEATHS)
    is_early = can_be_early and last not in ("", "adoption") and chance.random() < _EARLY
    moment = RECOVERING if is_early else AT_WORK
    if not is_early:
        machine.await_work()
    if fault in DEATHS:
        moment = machine.kill(
            moment if is_early else chance.choices([*_AIMS], [*_AIMS.values()])[0]
        )
        if fault == "power cut":
            machine.cut_power()
        plant.check(machine.store)
        machine.start()
    else:
        {
            "full disk": machine.fill_disk,
            "broker restart": machine.restart_broker,
            "network cut": machine.cut_network,
            "adoption": machine.adopt,
        }[fault]()
    return moment


def assert_whole(store: Path) -> None:
    assert list(map(str, verify_store(store, rebuild=False).faults)) == []


def rejected(store: Path) -> set[str]:
    """A fault may have torn a line. Its message must then follow again."""
    found = set()
    for line in store.with_suffix(".zarr.rejected.jsonl").read_bytes().splitlines():
        with suppress(ValueError, KeyError):
            found.add(json.loads(line)["payload"])
    return found


def replayed(site: Site, machine: Machine, frames: list[bytes]) -> Path:
    """Undisturbed, with the adoptions at the same frames."""
    store, recording = site.folder / "reference.zarr", site.recording(frames)
    lines = recording.read_bytes().splitlines(keepends=True)
    starts = [era.first_row for era in eras_of(open_store(machine.store).attrs)]
    assert len(starts) == machine.adoptions + 1
    for era, (start, stop) in enumerate(itertools.pairwise([*starts, len(frames)])):
        config = read_config(site.config(file="reference", store=store, **machine.settings(era)))
        if era:
            adopt_store(store, Setup(config.streams[0]))
        if start < stop:
            recording.write_bytes(b"".join(lines[start:stop]))
            replay_job(Job(config.streams, NO_HINTS, [recording]))
    return store


def report(site: Site, machine: Machine, plant: Plant) -> None:
    seq = open_store(machine.store).seq.values
    harm = {
        "frames lost": len(plant.frames) - len(set(seq)),
        "frames doubled": len(seq) - len(set(seq)),
        "bad messages not kept": len(set(plant.bad) - rejected(machine.store)),
    }
    sent = {"frames": len(plant.frames), "bad messages": len(plant.bad)}
    figures = sent | {"adoptions": machine.adoptions} | machine.seen | harm
    print_table("In all", ["", "count"], [list(own) for own in figures.items()])
    assert not any(harm.values())
    assert_whole(machine.store)
    assert_same_rows(machine.store, replayed(site, machine, plant.frames))
    print("The store is whole, and equals an undisturbed replay.")


def run(count: int, seed: int, rate: float, minutes: float) -> None:
    chance, fell, began = random.Random(seed), Counter[tuple[str, str]](), time.monotonic()
    plan = chance.choices([*SHARES], [*SHARES.values()], k=count)
    with demo_site() as (site, broker), Proxy(broker.port) as proxy:
        machine = Machine(site, broker, proxy, chance)
        try:
            machine.daemon.ready()
            plant = Plant(site, broker.url, _FRAMES_A_FAULT * (count + 10), rate)
            with progress("Faults", count) as advance:
                for last, fault in itertools.pairwise(["", *plan]):
                    fell[fault, strike(machine, plant, fault, last, chance)] += 1
                    if fell.total() % _VERIFY_EVERY == 0:
                        assert_whole(machine.store)
                    advance(1)
                    if time.monotonic() - began > 60 * minutes:
                        del plan[fell.total() :]
                        break
            machine.await_work()
            plant.stop()
            await_length(machine.store, len(plant.frames))
            assert machine.daemon.stop() == 0
        finally:
            machine.daemon.kill()
        title = (
            f"{len(plan)} faults at {rate:g} Hz in {(time.monotonic() - began) / 60:.1f} minutes"
        )
        rows = [[kind, plan.count(kind), *(fell[kind, at] for at in MOMENTS)] for kind in SHARES]
        print_table(title, ["fault", "all", *MOMENTS], rows)
        report(site, machine, plant)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=1000, help="how many")
    parser.add_argument("--seed", type=int, default=0, help="of their order; their timing varies")
    parser.add_argument("--rate", type=float, default=RATE, help="in Hz; less for a busy machine")
    parser.add_argument("--minutes", type=float, default=np.inf, help="after which no more come")
    options = parser.parse_args()
    configure_logging()
    Daemon.forks = True
    run(options.faults, options.seed, options.rate, options.minutes)
