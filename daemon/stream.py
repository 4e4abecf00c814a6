"""One `[[stream]]` at work: messages go to their assets, whose stores other threads attend to."""

import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import count, islice
from pathlib import Path

from msgspec import Struct
from msgspec.structs import replace

from gappy.formats.payload import BadMessageError

from .asset import Asset, take_together
from .ingest.message import Kind, Message
from .ingest.rows import Rows
from .setup import Setup
from .store.claiming import claiming
from .store.steps import Steps, together

Commits = dict[str, Steps[None]]
Opened = dict[str, Asset | Exception]
Placed = tuple[int | None, Message]  # with its place in the journal, if there is one
Solved = list[tuple[str, Rows]]  # by asset

_OPENED_TOGETHER = 64  # assets
_FED_TOGETHER = 100  # of those that have waited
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
        self.solve_seconds = 0.0  # spent on parsing and solving; the owner may reset it
        self._turn = threading.Lock()
        self._pending: dict[str, _Pending] = {}
        self._waiting: dict[str, list[Placed]] = {}  # messages that are not yet fed, by asset
        self._routes: dict[str, str] = {}  # topic to asset
        self._stirred: dict[str, None] = {}  # assets that were opened, or have news of alarms
        self._stores = set(setup.stores())
        self._writer = ThreadPoolExecutor(1, f"{setup.settings.name}-writer")
        self._writing: Future[dict[str, Exception | None]] | None = None
        self._opener = ThreadPoolExecutor(1, f"{setup.settings.name}-opener")
        self._opening: Future[Opened] | None = None
        self._sibling: Path | None = None  # an open store's copy of the model
        self._folder = setup.beside_store("").parent

    def open(self, name: str) -> Asset | None:
        self.open_each([name])
        return self.assets.get(name)

    def open_each(self, names: Iterable[str], beat: Callable[[], None] = lambda: None) -> None:
        """Unless they are open or have failed. `beat` is called now and then."""
        self._finish_opening()
        left = (name for name in names if name not in self.assets and name not in self.failed)
        while group := list(islice(left, _OPENED_TOGETHER)):
            self._admit(self._open(group))
            beat()

    def open_all(self) -> None:
        """Also a fleet's assets that may never be heard from again."""
        self.open_each(map(self.setup.asset_in, sorted(self._stores)))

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
        return self.offer(zip(places, messages, strict=False)) + self._open_all_awaited()

    def offer(self, messages: Iterable[Placed], later: bool = False) -> Solved:
        """As `feed`, but those for an asset that is not open wait for `open_awaited`.

        So do all, if they are for `later`: several frames of one asset cost little more than one.
        """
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
            if name in self.assets and name not in self._waiting and not later:
                ready[name] = group
            else:
                self._waiting.setdefault(name, []).extend(group)
        return self._solve(ready)

    @property
    def is_awaited(self) -> bool:
        """Whether messages wait for a store to be opened, or for later."""
        return bool(self._waiting)

    def open_awaited(self, patience: float | None = None, later: bool = False) -> Solved:
        """Give the other thread the next stores, and feed the open assets, now or `later`."""
        if self._opening is None:
            self._start_opening()
        if self._opening and not wait([self._opening], patience).done:
            return []
        self._finish_opening()
        self._start_opening()
        ready = (name for name in self._waiting if name in self.assets)
        return [] if later else self.feed_waiting(list(islice(ready, _FED_TOGETHER)))

    def feed_waiting(self, names: Iterable[str]) -> Solved:
        """What waits for those of these assets that are open."""
        ready = [name for name in names if name in self._waiting and name in self.assets]
        return self._solve({name: self._waiting.pop(name) for name in ready})

    def give_way(self) -> None:
        """Wait while another thread is busy with many stores, and not with their syncs."""
        with self._turn:
            return

    def is_full(self, messages: int) -> bool:
        """Whether more are uncommitted than so many, and some for each asset."""
        assets = max(len(self.assets), len(self._pending))
        return self.uncommitted >= messages + _PENDING_EACH * max(assets - 1, 0)

    @property
    def pending(self) -> dict[str, float]:
        """Since when each open asset has had something to commit, by the monotonic clock."""
        return {n: own.since for n, own in self._pending.items() if n in self.assets}

    @property
    def longest_wait(self) -> float:
        """The seconds for which the oldest message has waited for its commit to begin."""
        now = time.monotonic()
        return now - min((own.since for own in self._pending.values()), default=now)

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
            self._open_all_awaited()
            names = self.assets
        began, commits = time.thread_time(), Commits()
        for name in names:
            if name in self.assets and name not in self._waiting:
                self._forget(name)
                if self.assets[name].changed:
                    commits[name] = self.assets[name].committing()
        if commits:
            self._writing = self._writer.submit(self._commit, commits, time.thread_time() - began)

    def finish_commit(self) -> None:
        if self._writing is not None:
            writing, self._writing = self._writing, None
            for name, error in writing.result().items():
                if error:
                    self._fail(name, error)
                    self.assets.pop(name).store.close()

    def close(self) -> None:
        self._writer.shutdown()
        self._opener.shutdown()
        if self._opening and not self._opening.exception():
            self._finish_opening()
        for asset in self.assets.values():
            asset.store.close()

    def _open_all_awaited(self) -> Solved:
        solved = Solved()
        while self._waiting:
            solved += self.open_awaited()
        return solved

    def _start_opening(self) -> None:
        closed = (name for name in self._waiting if name not in self.assets)
        if names := list(islice(closed, _OPENED_TOGETHER)):
            self._opening = self._opener.submit(self._open, names)

    def _finish_opening(self) -> None:
        if self._opening is not None:
            opening, self._opening = self._opening, None
            self._admit(opening.result())

    def _open(self, names: list[str]) -> Opened:
        sibling = self._sibling

        def opening(name: str) -> Steps[Asset]:
            held = yield from claiming(self.setup.store_of(name), self.setup, sibling)
            return Asset(self.setup, name, self._journal, self._reject, held)

        return together({name: opening(name) for name in names}, self._folder, self._turn)

    def _admit(self, opened: Opened) -> None:
        for name, asset in opened.items():
            if isinstance(asset, Exception):
                self._fail(name, asset)
            else:
                self.assets[name], self._stirred[name] = asset, None
                self._sibling = asset.store.path / asset.store.era.model
                if asset.changed:
                    self._note(name, None, 0)

    def _solve(self, groups: dict[str, list[Placed]]) -> Solved:
        news, began = [], time.perf_counter()
        for name, group in groups.items():
            asset, messages = self.assets[name], []
            for place, message in group:
                if place is None or place > asset.position:
                    messages.append(message)
                    asset.position = place or asset.position
            if messages:
                news.append((asset, messages))
        solved = zip(news, take_together(news), strict=True)
        self.solve_seconds += time.perf_counter() - began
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
        self._waiting.pop(name, None)

    def _commit(self, commits: Commits, preparing: float) -> dict[str, Exception | None]:
        began, spent = time.perf_counter(), time.thread_time()
        errors = together(commits, self._folder, self._turn)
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
