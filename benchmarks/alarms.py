"""What ten alarms, two horizons and viewers cost one stream at 260 Hz."""

import threading
import time
from contextlib import ExitStack
from typing import Any

import psutil

from gappy.terminal.console import print_table
from gappy_daemon.store.reader import StoreReader
from tests.support.processes import Daemon, fetch
from tests.support.site import RATE, Background, await_length, send

from .common import demo_site, run_parts

_WARM_SECONDS, _SECONDS = 3, 20
_VIEWERS = 3
_FRAME_SECONDS, _FRAMES_A_TIMELINE = 0.2, 10  # as the page asks
_VIRTUAL = {"a": {"x": 0.0, "y": 0.0}, "b": {"x": 0.5, "y": -0.3}, "c": {"x": -0.4, "y": 0.6}}


def _settings(near: str, far: str) -> dict[str, Any]:
    alarms: list[dict[str, Any]] = [
        {"watch": "a", "above": 0.6},
        {"watch": "b", "below": 0.3, "hysteresis": 0.05},
        {"watch": "c", "above": 0.7, "duration": 0.1, "probability": 0.05},
        {"watch": "max", "above": 1.05},
        {"watch": "min", "below": 0.1, "within": "x=0:1,y=0:1"},
        {"watch": "max", "above": 0.9, "within": "x=-0.5:0,y=-1:1", "probability": 0.05},
        {"watch": "error", "above": 0.01},
        {"watch": "mismatch", "above": 0.01},
        {"watch": "a", "above": 0.9, "ahead": near},
        {"watch": "max", "above": 1.05, "ahead": far, "probability": 0.1},
    ]
    named = [{"name": f"alarm {number}", **own} for number, own in enumerate(alarms)]
    return {"alarm": named, "forecast": [near, far], "virtual": _VIRTUAL}


def _view(page: str, done: threading.Event) -> None:
    while not done.is_set():
        assert fetch(f"{page}api/timeline?stream=plate")[0] == 200
        for _ in range(_FRAMES_A_TIMELINE):
            assert fetch(f"{page}api/frame?stream=plate")[0] == 200
            done.wait(_FRAME_SECONDS)


def _cores(settings: dict[str, Any], viewers: int) -> tuple[float, int]:
    """With the number of the alarms' changes."""
    with demo_site() as (site, broker), ExitStack() as stack:
        daemon = stack.enter_context(Daemon(site.config(broker.url, **settings)).ready())
        payloads, warm = site.payloads((_WARM_SECONDS + _SECONDS) * RATE), _WARM_SECONDS * RATE
        send(broker.url, payloads[:warm], RATE)
        await_length(site.store, warm)
        process, done = psutil.Process(daemon.process.pid), threading.Event()
        stack.callback(done.set)
        threads = [Background(_view, daemon.page, done) for _ in range(viewers)]
        time.sleep(1)
        before = sum(process.cpu_times()[:2])
        send(broker.url, payloads[warm:], RATE)
        await_length(site.store, len(payloads))
        seconds = sum(process.cpu_times()[:2]) - before
        done.set()
        for thread in threads:
            thread.result()
        return seconds / _SECONDS, len(StoreReader(site.store).alarm_changes())


def cost() -> None:
    cases = {
        "nothing": ({}, 0),
        "alarms, and 1 s and 10 s ahead": (_settings("1s", "10s"), 0),
        "the same with viewers": (_settings("1s", "10s"), _VIEWERS),
        "the same, 1 min and 10 min ahead": (_settings("1min", "10min"), _VIEWERS),
    }
    found = {name: _cores(*case) for name, case in cases.items()}
    rows = [[name, own, own / found["nothing"][0], count] for name, (own, count) in found.items()]
    print_table("One stream at 260 Hz", ["with", "cores", "ratio", "changes"], rows)


if __name__ == "__main__":
    run_parts(__doc__, cost)
