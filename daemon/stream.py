"""One `[[stream]]` at work: messages go to their assets, and a second thread commits the stores."""

import math
import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from itertools import count
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from gappy.errors import InputError
from gappy.formats.config import ASSET
from gappy.formats.payload import BadMessageError

from .asset import Asset, take_together
from .ingest.message import Kind, Message
from .ingest.rows import Rows
from .setup import Setup
from .store.metadata import is_store

Commits = dict[str, Callable[[], None]]
Placed = tuple[int | None, Message]  # with its place in the journal, if there is one
Solved = list[tuple[str, Rows]]  # by asset

_PENDING_EACH = 24  # messages for each asset, that a fleet may hold beyond a single stream's


class _Pending(Struct, gc=False):
    """What an asset was fed since its last commit began."""

    since: float  # by the monotonic clock
    first: int | None = None  # place
    messages: int = 0


class Stream:
    """An asset whose store fails is set aside in `failed`, and gets nothing until it is taken out.

    What it had not committed is dropped from memory: the caller can feed that again.
    """

    def __init__(
        self, setup: Setup, journal: str | None, reject: Callable[[Message, str], None]
    ) -> None:
        self.setup, self._journal, self._reject = setup, journal, reject
        self.assets: dict[str, Asset] = {}
        self.failed: dict[str, Exception] = {}
        self.uncommitted = 0  # messages
        self.commit_seconds = 0.0  # that the last one took
        self.commit_cost = 0.0  # its processor seconds for each asset
        self._pending: dict[str, _Pending] = {}
        self._unopened: dict[str, list[Placed]] = {}  # messages that wait for their asset's store
        self._routes: dict[str, str] = {}  # topic to asset
        self._stirred: dict[str, None] = {}  # assets that were opened, or have news of alarms
        self._stores = _existing_stores(setup)
        self._writer = ThreadPoolExecutor(1, f"{setup.settings.name}-writer")
        self._writing: Future[dict[str, Exception]] | None = None

    def open(self, name: str) -> Asset | None:
        if name not in self.assets and name not in self.failed:
            try:
                asset = self.assets[name] = Asset(self.setup, name, self._journal, self._reject)
            except (InputError, OSError) as error:
                self._fail(name, error)
            else:
                self._stirred[name] = None
                if asset.changed:
                    self._note(name, None, 0)
        return self.assets.get(name)

    def open_all(self) -> None:
        """Also a fleet's assets that may never be heard from again."""
        for store in sorted(self._stores):
            name = self.setup.asset_in(store)
            with suppress(BadMessageError):  # somebody else's store, with a name that no asset has
                if self.setup.store_of(name) == store and not re.search("[/+#]", name):
                    self.open(name)

    def signal(self, asset: str, kind: Kind, time: int) -> Message:
        """A message without a payload, which `feed` gives to that asset."""
        return Message(time, self.topic_of(asset), b"", kind)

    def topic_of(self, asset: str) -> str:
        """In a fleet, the one on which all its messages come."""
        topic = self.setup.topics[0]
        return topic.replace("+", asset) if asset else topic

    def feed(self, messages: Sequence[Message], first: int | None = None) -> Solved:
        """`first` is the first message's place in the journal. An asset skips what it has had."""
        places = [None] * len(messages) if first is None else count(first)
        return self.offer(zip(places, messages, strict=False)) + self.open_awaited()

    def offer(self, messages: Iterable[Placed]) -> Solved:
        """As `feed`, but those for an asset that is not open wait for `open_awaited`."""
        groups: dict[str, list[Placed]] = defaultdict(list)
        for place, message in messages:
            name = self._routes.get(message.topic)
            if name is None and self._is_foreign(message.topic):
                name, message = "", replace(message, kind=Kind.FOREIGN)
            elif name is None and (name := self._route(message)) is None:
                continue
            groups[name].append((place, message))
        ready = {}
        for name, group in groups.items():
            if name in self.failed:
                continue
            self._note(name, group[0][0], len(group))
            if name in self.assets and name not in self._unopened:
                ready[name] = group
            else:
                self._unopened.setdefault(name, []).extend(group)
        return self._solve(ready)

    @property
    def is_awaited(self) -> bool:
        """Whether messages wait for a store to be opened."""
        return bool(self._unopened)

    def open_awaited(self, seconds: float = math.inf) -> Solved:
        """Those that have waited longest, for about so long."""
        deadline, solved = time.monotonic() + seconds, Solved()
        for name in list(self._unopened):
            if self.open(name):
                solved += self._solve({name: self._unopened.pop(name)})
            if time.monotonic() > deadline:
                break
        return solved

    def is_full(self, messages: int) -> bool:
        """Whether more are uncommitted than so many, and some for each asset."""
        assets = len(self.assets) + len(self._unopened)
        return self.uncommitted >= messages + _PENDING_EACH * max(assets - 1, 0)

    @property
    def pending(self) -> dict[str, float]:
        """Since when each open asset has had something to commit, by the monotonic clock."""
        return {n: own.since for n, own in self._pending.items() if n not in self._unopened}

    def stored(self, fed: int) -> int:
        """The place up to which all is in the stores, once `finish_commit` has returned."""
        firsts = (own.first for own in self._pending.values() if own.first is not None)
        return 0 if self.failed else min(firsts, default=fed + 1) - 1

    def take_stirred(self) -> list[Asset]:
        """Those that were opened, or whose alarms have changed, since the last call."""
        names, self._stirred = self._stirred, {}
        return [self.assets[name] for name in names if name in self.assets]

    @property
    def is_writing(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def start_commit(self, names: Iterable[str] | None = None) -> None:
        """Wait for the last commit, and begin one of all that has been fed, or of those assets."""
        self.finish_commit()
        if names is None:
            self.open_awaited()
            names = self.assets
        began, commits = time.thread_time(), Commits()
        for name in names:
            if name in self.assets and name not in self._unopened:
                self._forget(name)
                if self.assets[name].changed:
                    commits[name] = self.assets[name].prepare_commit()
        if commits:
            self._writing = self._writer.submit(self._commit, commits, time.thread_time() - began)

    def finish_commit(self) -> None:
        if self._writing is not None:
            writing, self._writing = self._writing, None
            for name, error in writing.result().items():
                self._fail(name, error)
                self.assets.pop(name).store.close()

    def close(self) -> None:
        self._writer.shutdown()
        for asset in self.assets.values():
            asset.store.close()

    def _solve(self, groups: dict[str, list[Placed]]) -> Solved:
        news = []
        for name, group in groups.items():
            asset, messages = self.assets[name], []
            for place, message in group:
                if place is None or place > asset.position:
                    messages.append(message)
                    asset.position = place or asset.position
            if messages:
                news.append((asset, messages))
        solved = zip(news, take_together(news), strict=True)
        self._stirred.update((asset.name, None) for asset, _ in news if asset.news)
        return [(asset.name, rows) for (asset, _), rows in solved if rows is not None]

    def _note(self, name: str, place: int | None, messages: int) -> None:
        if (pending := self._pending.get(name)) is None:
            pending = self._pending[name] = _Pending(time.monotonic())
        pending.first = pending.first or place
        pending.messages += messages
        self.uncommitted += messages

    def _forget(self, name: str) -> None:
        if pending := self._pending.pop(name, None):
            self.uncommitted -= pending.messages

    def _fail(self, name: str, error: Exception) -> None:
        self.failed[name] = error
        self._forget(name)
        self._unopened.pop(name, None)

    def _commit(self, commits: Commits, preparing: float) -> dict[str, Exception]:
        began, spent, errors = time.perf_counter(), time.thread_time(), dict[str, Exception]()
        for name, commit in commits.items():
            try:
                commit()
            except OSError as error:
                errors[name] = error
        self.commit_seconds = time.perf_counter() - began
        self.commit_cost = (preparing + time.thread_time() - spent) / len(commits)
        return errors

    def _is_foreign(self, topic: str) -> bool:
        """A plain stream's store counts such a message. In a fleet it is no store's."""
        return not self.setup.settings.is_fleet and self.setup.asset_of(topic) is None

    def _route(self, message: Message) -> str | None:
        name, most = self.setup.asset_of(message.topic), self.setup.settings.max_assets
        try:
            if name is None:
                raise BadMessageError("the topic is not one of this stream's")
            store = self.setup.store_of(name)
            if store not in self._stores and len(self._stores) >= most:
                raise BadMessageError(f"the stream has its {most} assets already; raise max_assets")
        except BadMessageError as error:
            self._reject(message, str(error))
            return None
        self._stores.add(store)
        self._routes[message.topic] = name
        return name


def _existing_stores(setup: Setup) -> set[Path]:
    if not setup.settings.is_fleet:
        return set()
    folder = setup.beside_store("").parent
    pattern = str(setup.settings.store.relative_to(folder)).replace(ASSET, "[!.]*")
    return {path for path in folder.glob(pattern) if is_store(path)}
