"""A real daemon with its disk and its network, and the faults that they can have.

The daemon's file operations feed a model of its disk, which says what a power cut leaves of the
store, the journal and the rejected messages. The broker is elsewhere, and keeps its power.
"""

import random
import signal
import time
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import gappy
from gappy.formats.sensors import Sensors
from tests.support.disk import Disk, lay_out
from tests.support.forking import start_parent
from tests.support.processes import Daemon, Mosquitto, wait_for
from tests.support.proxy import Proxy
from tests.support.shim import Shim
from tests.support.site import Site

MOMENTS = "at work", "in a commit", "in a journal write", "after SIGHUP", "while recovering"
AT_WORK, IN_STORE, IN_JOURNAL, ADOPTING, RECOVERING = MOMENTS

_STORE = "stores/plate.zarr"
# How the paths of the file operations begin that make up a moment, and about how many there are.
_STEPS = {
    IN_STORE: (f"{_STORE}/", 120),
    IN_JOURNAL: (f"{_STORE}.journal", 20),
    ADOPTING: (f"{_STORE}/", 400),
    RECOVERING: ("", 150),
}
# The daemon would wait for seconds before it tries again, and take so many cuts for a rival's work.
_IMPATIENT = {
    "gappy_daemon.live.worker._RETRY_SECONDS": 0.1,
    "gappy.mqtt.link._RETRY_SECONDS": (0.05, 0.1),
    "gappy.mqtt.rivalry._YOUNG_SECONDS": 0.0,
}


class Machine:
    def __init__(self, site: Site, broker: Mosquitto, proxy: Proxy, chance: random.Random) -> None:
        self._site, self._broker, self._proxy, self._chance = site, broker, proxy, chance
        self._root = site.folder / "disk"
        self._root.mkdir()
        self.store = self._root / _STORE
        self._shim, self._disk = Shim(self._root, site.folder), Disk({})
        self.adoptions, self._is_adopting = 0, False
        self.seen = Counter[str]()

        geometry, moved = site.model.geometry, site.folder / "moved.csv"
        places = site.sensors.positions(geometry).copy()
        places[0] += 0.002
        gappy.write_sensors(Sensors.at(places, geometry.axes, site.sensors.ids), moved)
        self._tables = site.sensors_file, moved
        self._configure()
        start_parent({"LD_PRELOAD": self._shim.env["LD_PRELOAD"]}, "benchmarks.warm")
        self.start()

    def settings(self, era: int) -> dict[str, object]:
        """A sensor moves to and fro. Old fields go, since the disk's model is held in memory."""
        return {"sensors": self._tables[era % 2], "keep_fields": "5MB"}

    def start(self) -> None:
        """A store that has not adopted what is configured would be refused."""
        if self._is_adopting:
            self.daemon = Daemon(self._config, env=self._shim.env, command="adopt")
            assert self.daemon.process.wait(60) == 0, self._said()
            self._is_adopting = False
        self.daemon = Daemon(self._config, env=self._shim.env, constants=_IMPATIENT)

    def mend(self) -> None:
        self._proxy.mend()
        self._shim.orders.room = -1

    def await_work(self) -> None:
        """Until it acknowledges frames, and then a little."""
        self.mend()
        enough = self._proxy.acknowledged + 10
        self._wait_for(lambda: self._proxy.acknowledged > enough, "acknowledgements")
        time.sleep(self._chance.uniform(0, 0.1))

    def kill(self, moment: str) -> str:
        """Returns when it really fell: a daemon that writes too little is killed from outside."""
        orders, process = self._shim.orders, self.daemon.process
        if moment == ADOPTING:
            self._ask_to_adopt("reading the configuration again")
        if moment != AT_WORK:
            aim, steps = _STEPS[moment]
            orders.aim, orders.steps = aim.encode(), self._chance.randint(1, steps)
            with suppress(TimeoutError):
                process.wait(2)
        with self._shim.between_operations():
            missed, orders.steps = orders.steps, 0
            code = self.daemon.stop(signal.SIGKILL)
        assert code == -signal.SIGKILL, f"the daemon ended by itself: {self._said()}"
        for operation in self._shim.take():
            self._disk.do(operation)
        return AT_WORK if missed and moment in (IN_STORE, IN_JOURNAL) else moment

    def cut_power(self) -> None:
        """Of a daemon that is dead. One cut in three keeps nothing that was not synced."""
        disk = self._disk
        # SQLite maps its index into memory, and makes it anew after a crash.
        disk.assert_matches(self._root, unless=lambda path: path.endswith("-shm"))
        kept = disk.some(self._chance) if self._chance.random() < 2 / 3 else []
        paths = {change.cause.path for change in set(disk.unsynced) - set(kept)}
        self.seen["cuts that took rows from the store"] += any("/c." in own for own in paths)
        self.seen["cuts that took from the journal"] += any(own.endswith("-wal") for own in paths)
        tree = disk.after_cut(kept)
        lay_out(tree, self._root)
        self._disk = Disk(tree)

    def fill_disk(self) -> None:
        """The room runs out in the journal, or in the far larger writes of a commit."""
        self.mend()
        orders = self._shim.orders
        with self._shim.between_operations():
            refused, orders.room = orders.refused, int(10 ** self._chance.uniform(2, 6.3))
        self._wait_for(lambda: orders.refused > refused, "a write to be refused")
        time.sleep(self._chance.uniform(0, 0.2))

    def restart_broker(self) -> None:
        self._broker.stop()
        self._broker.start()

    def cut_network(self) -> None:
        """What is on its way is lost. One time in three, only the keep-alive tells of that."""
        self._proxy.cut()
        time.sleep(self._chance.uniform(0.05, 0.2))
        if self._chance.random() < 2 / 3:
            self._proxy.reset()

    def adopt(self) -> None:
        self._ask_to_adopt("adopted")
        self._is_adopting = False

    def _ask_to_adopt(self, event: str) -> None:
        self.adoptions, self._is_adopting = self.adoptions + 1, True
        self._configure()
        self.daemon.events.clear()
        self.daemon.process.send_signal(signal.SIGHUP)
        self.daemon.event(event, 60)

    def _configure(self) -> None:
        url, settings = self._proxy.url, self.settings(self.adoptions)
        self._config: Path = self._site.config(url, {"keepalive": 1}, store=self.store, **settings)

    def _wait_for(self, condition: Callable[[], bool], what: str) -> None:
        with suppress(TimeoutError):
            wait_for(lambda: condition() or self.daemon.process.poll() is not None)
        assert condition(), f"waited in vain for {what}: {self._said()}"

    def _said(self) -> str:
        return f"{self.daemon.events[-5:]} {''.join(self.daemon.other_lines)}"
