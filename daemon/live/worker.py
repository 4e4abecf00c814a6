"""The thread of one stream. It runs sessions until told to stop, and outlives their failures."""

import shutil
import sqlite3
import threading
import time
from collections import deque
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from gappy.errors import InputError
from gappy.formats.config import ASSET, Broker
from gappy.mqtt.link import Link
from gappy.terminal.console import ThrottledLog, log

from ..archiving.archiver import Archiver
from ..setup import Setup
from ..store import files
from ..store.adoption import Adopter
from ..store.schema import schema_of
from .edge_node import EdgeNode
from .results import Results
from .session import Session
from .vitals import Vitals

KEPT = "the new set-up is refused, and the old one is kept"

_RETRY_SECONDS = 2.0
_SPARE_BYTES = 16 << 20  # of disk, below which a failed stream does not try again


class _Outlets(NamedTuple):
    """A set-up, with what publishes its results."""

    setup: Setup
    results: Results
    edge: EdgeNode | None

    @staticmethod
    def of(broker: Broker, setup: Setup) -> "_Outlets":
        results = Results(setup)
        edge = EdgeNode(broker, setup) if setup.settings.sparkplug else None
        results.listener = edge.show if edge else None
        alarms = [setup.topic_of("any", f"alarm/{alarm.name}") for alarm in setup.settings.alarm]
        node = [str(edge.topic)] if edge else []
        for own in (setup.status_topic, results.topic.replace(ASSET, "any"), *alarms, *node):
            if setup.hears(own):
                name = setup.settings.name
                raise InputError(f"stream {name!r} would hear its own {own}; change its topic")
        return _Outlets(setup, results, edge)


class Worker(threading.Thread):
    def __init__(self, broker: Broker, setup: Setup) -> None:
        """Raises InputError for what no retry could mend."""
        name = setup.settings.name
        super().__init__(name=name, daemon=True)
        self.vitals, self.stopping, self.clean = Vitals(setup), threading.Event(), False
        self._broker, self._log = broker, ThrottledLog(stream=name)
        self._setup, self._results, self._edge = _Outlets.of(broker, setup)
        self._offered: deque[tuple[_Outlets, Adopter]] = deque(maxlen=1)
        self._has_status, status_topic = broker.status == "retained", setup.status_topic
        client_id = f"{broker.client_id}-{name}"
        self._link = Link(
            broker, client_id, setup.subscriptions, durable=True, status_topic=status_topic
        )
        self._broker_outlives_us = not broker.embedded
        if setup.subscriptions != setup.topics:
            log.info(
                "shared subscription: what others in its group take is not stored", stream=name
            )

        guard = setup.beside_store(".lock")
        self._folder = guard.parent
        try:
            files.sync_each(files.make_folder(self._folder))
            self._lock = files.lock(guard, setup.settings.store)
        except OSError as error:
            raise InputError(
                f"cannot write in {self._folder} ({error.strerror}); set another store for {name!r}"
            ) from None
        self._session: Session | None = None
        with suppress(OSError, sqlite3.OperationalError):  # a full disk: `run` says so and retries
            self._session = self._begin()
        self._log_disk()
        self.archiver = Archiver(lambda: self._setup)

    def offer(self, setup: Setup) -> None:
        """From another thread: go on with this set-up. Raises InputError if that cannot be."""
        if setup.settings.store != self._setup.settings.store:
            raise InputError("another `store` takes a restart")
        outlets, adopter = _Outlets.of(self._broker, setup), Adopter(setup)
        is_due = [adopter.changes(store) for store in setup.stores()]
        if not any(is_due) and setup.is_like(self._setup):
            log.info("the set-up is unchanged", stream=self.name)
            return
        setup.compile()
        self._offered.append((outlets, adopter))

    def run(self) -> None:
        self.archiver.start()
        while not self.clean:
            try:
                self._serve()
            except Exception as error:
                expected = isinstance(error, OSError | sqlite3.Error | InputError)
                self.vitals.problem = f"{type(error).__name__}: {error}"
                self._log.warning(
                    "stream failing; nothing is acknowledged until it recovers",
                    reason=self.vitals.problem,
                    free_bytes=self._free_bytes(),
                    exc_info=not expected,
                )
            finally:
                self.vitals.connected = False
                self._link.close()
                if self._edge:
                    self._edge.close()
                if self._session:
                    self._session.close()
                self._session = None
            if not self.clean and not self._wait_for_room():
                break
        self.archiver.finish()
        self._lock.close()

    def _begin(self) -> Session:
        return Session(self._setup, self._results, self.vitals, self._edge, self._has_status)

    def _serve(self) -> None:
        link = self._link
        session = self._session = self._session or self._begin()
        if not link.connection:  # later on, the link knows best
            link.has_session = session.has_subscribed and self._broker_outlives_us
        session.catch_up()
        while not self.stopping.is_set():
            if self._offered:
                session = self._change(session, *self._offered.pop())
            session.step(link)
            if self._edge:
                self._edge.step(time.monotonic())
            self.vitals.beat()
            self.vitals.archived = self.archiver.reached
            self.vitals.watch(link, self._edge.link if self._edge else None)
        session.finish(link)
        self.clean = not session.stream.failed
        if not self.clean:
            raise next(iter(session.stream.failed.values()))

    def _change(self, session: Session, outlets: _Outlets, adopter: Adopter) -> Session:
        """All that has arrived is stored first. What follows waits, on the same connection."""
        session.finish(self._link)
        session.close()
        self._session, setup = None, outlets.setup
        try:
            if setup.identity != self._setup.identity and session.stream.failed:
                raise InputError("messages still wait for a failing store; mend it first")
            changes = self._adopt(adopter, setup.stores())
        except (InputError, OSError) as error:
            log.error(KEPT, stream=self.name, reason=str(error))
        else:
            if self._edge:
                self._edge.close()
            self._setup, self._results, self._edge = outlets
            self.vitals = replace(self.vitals, setup=setup, latest={}, present={}, alarms={})
            self._link.change_topics(setup.subscriptions)
            log.info("adopted", stream=self.name, changes=changes)
        self._session = self._begin()
        self._session.catch_up()
        return self._session

    def _adopt(self, adopter: Adopter, stores: list[Path]) -> list[str]:
        """Once one store has the new set-up, there is no way back. Any that fail then, wait."""
        changes: dict[str, None] = {}
        for store in stores:
            self.vitals.beat()
            try:
                changes |= dict.fromkeys(adopter.adopt(store))
            except (InputError, OSError) as error:
                if not changes and adopter.changes(store):
                    raise
                log.error("adoption failed; send SIGHUP again", store=str(store), reason=str(error))
        return list(changes)

    def _wait_for_room(self) -> bool:
        """False if told to stop meanwhile."""
        patience = time.monotonic() + 10 * _RETRY_SECONDS
        while not self.stopping.wait(_RETRY_SECONDS):
            self.vitals.beat()
            if self._free_bytes() >= _SPARE_BYTES or time.monotonic() > patience:
                return True
        return False

    def _free_bytes(self) -> int:
        try:
            return shutil.disk_usage(self._folder).free
        except OSError:
            return 0

    def _log_disk(self) -> None:
        setup, settings = self._setup, self._setup.settings
        columns = schema_of(setup.model, setup.sensors).variables(setup.model).values()
        keep, rate, free = settings.retention, settings.frame_rate, self._free_bytes()
        field = sum(own.row_bytes for own in columns if own.is_field) // settings.field_every
        rest = sum(own.row_bytes for own in columns if not own.is_field)
        field, size = (0, rest) if keep.is_none else (field, field + rest)
        kept = min(keep.bytes, max(keep.seconds, 0) * field * rate) if field else 0
        seconds = max(free / size, (free - kept) / rest) / rate
        log.info(
            "disk",
            stream=settings.name,
            free_gb=round(free / 1e9, 1),
            bytes_per_frame=size,
            keep_fields=settings.keep_fields,
            lasts_hours=round(seconds / 3600, 1),
            at_frames_per_second=rate,
        )
