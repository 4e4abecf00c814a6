"""One `[[stream]]` at work: messages go to their assets, and a second thread commits the stores."""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from gappy.errors import InputError
from gappy.formats.config import ASSET
from gappy.formats.payload import BadMessageError

from .asset import Asset
from .ingest.message import Kind, Message
from .ingest.rows import Rows
from .setup import Setup
from .store.metadata import is_store

Commits = dict[str, Callable[[], None]]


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
        self._routes: dict[str, str] = {}  # topic to asset
        self._stirred: dict[str, None] = {}  # assets that were opened, or have news of alarms
        self._stores = _existing_stores(setup)
        self._writer = ThreadPoolExecutor(1, f"{setup.settings.name}-writer")
        self._writing: Future[dict[str, Exception]] | None = None

    def open(self, name: str) -> Asset | None:
        if name not in self.assets and name not in self.failed:
            try:
                self.assets[name] = Asset(self.setup, name, self._journal, self._reject)
                self._stirred[name] = None
            except (InputError, OSError) as error:
                self.failed[name] = error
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
        topic = self.setup.topics[0]
        return Message(time, topic.replace("+", asset) if asset else topic, b"", kind)

    def feed(self, messages: Sequence[Message], first: int | None = None) -> list[tuple[str, Rows]]:
        """`first` is the first message's place in the journal. An asset skips what it has had."""
        groups: dict[str, list[Message]] = defaultdict(list)
        for place, message in enumerate(messages, first or 0):
            name = self._routes.get(message.topic)
            if name is None and self._is_foreign(message.topic):
                name, message = "", replace(message, kind=Kind.FOREIGN)
            elif name is None and (name := self._route(message)) is None:
                continue
            asset = self.assets.get(name) or self.open(name)
            if asset and first is None:
                groups[name].append(message)
            elif asset and place > asset.position:
                groups[name].append(message)
                asset.position = place
        self.uncommitted += len(messages)
        solved = [(name, self.assets[name].take(group)) for name, group in groups.items()]
        self._stirred.update((name, None) for name in groups if self.assets[name].news)
        return [(name, rows) for name, rows in solved if rows is not None]

    def take_stirred(self) -> list[Asset]:
        """Those that were opened, or whose alarms have changed, since the last call."""
        names, self._stirred = self._stirred, {}
        return [self.assets[name] for name in names if name in self.assets]

    @property
    def is_writing(self) -> bool:
        return self._writing is not None and not self._writing.done()

    def start_commit(self) -> None:
        """Wait for the last commit, and begin one of all that has been fed."""
        self.finish_commit()
        commits = {name: a.prepare_commit() for name, a in self.assets.items() if a.changed}
        self.uncommitted = 0
        self._writing = self._writer.submit(self._commit, commits)

    def finish_commit(self) -> None:
        if self._writing is not None:
            writing, self._writing = self._writing, None
            for name, error in writing.result().items():
                self.failed[name] = error
                self.assets.pop(name).store.close()

    def close(self) -> None:
        self._writer.shutdown()
        for asset in self.assets.values():
            asset.store.close()

    def _commit(self, commits: Commits) -> dict[str, Exception]:
        began, errors = time.perf_counter(), dict[str, Exception]()
        for name, commit in commits.items():
            try:
                commit()
            except OSError as error:
                errors[name] = error
        if commits:
            self.commit_seconds = time.perf_counter() - began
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
