"""What a stream tells the broker of its alarms, and what Home Assistant needs to find them.

Each change is published in its turn. Between changes a topic holds the latest, except that an
all-clear stands only while somebody watches: a stop takes it back, and the next frame restores it.
"""

import time
from collections.abc import Collection, Iterable

from gappy.terminal.console import ThrottledLog

from ..alarms.latch import Change
from ..alarms.pulse import patience
from ..asset import Asset
from ..stream import Stream
from .edge_node import EdgeNode
from .home_assistant import discovery
from .outbox import Outbox, Post

_CLEAR = b'{"active":false'  # how an all-clear begins


class Announcer:
    def __init__(
        self,
        stream: Stream,
        outbox: Outbox,
        result_topic: str,
        has_status: bool,
        edge: EdgeNode | None,
    ) -> None:
        """`has_status` says that the broker retains whether the daemon is online."""
        self._stream, self._setup, self._outbox = stream, stream.setup, outbox
        self._result_topic, self._has_status = result_topic, has_status
        self._edge, self._unopened = edge, list(stream.failed)
        settings = self._setup.settings
        self._names = [alarm.name for alarm in settings.alarm]
        self._log = ThrottledLog(stream=settings.name)
        self._met: dict[str, Asset] = {}
        self._watched: set[str] = set()  # assets that have sent a frame since they were met
        self._wanted: set[str] = set()  # topics
        self._expected = time.monotonic() + patience(settings, 0.0)  # the first frames

    def follow(self, is_live: bool) -> list[tuple[str, Change]]:
        """Post and return what the assets have to tell. Unless `is_live`, some may be old news."""
        told = []
        for asset in self._stream.take_stirred():
            if self._met.get(asset.name) is not asset:
                self._meet(asset)
            news, asset.news = asset.news, []
            self._tell(asset.name, news, is_live)
            if self._edge and is_live:
                self._edge.tell(asset.name, news)
            told += [(asset.name, change) for change in news]
        return told

    def watch(self, name: str) -> None:
        """That asset has just had a frame."""
        if name not in self._watched:
            self._watched.add(name)
            self._restate(self._met[name])
            if self._edge:
                self._edge.tell(name, filter(None, self._met[name].lookout.said.values()))

    def settle(self) -> None:
        """Once the journal is caught up with. What earlier settings left behind is cleared."""
        self.follow(is_live=False)
        for asset in self._stream.assets.values():
            self._restate(asset)
        unopened = {*self._unopened, *self._stream.failed} - self._stream.assets.keys()
        self.withdraw(unopened, "store_failing")
        self._wanted.update(self._topic(asset, name) for asset in unopened for name in self._names)
        for topic in sorted(self._outbox.newest.keys() - self._wanted):
            self._outbox.post(Post(topic, b""))

    def review(self, silent: Collection[str], now: float) -> None:
        """Doubt what nothing feeds. The alarms of `silent` assets have said so themselves."""
        if self._edge:
            for name in (*silent, *self._stream.failed):
                self._edge.doubt(name, is_lost=name in self._stream.failed)
        self.withdraw(self._stream.failed, "store_failing")
        if now >= self._expected:
            self._expected = float("inf")
            for asset in self._stream.assets.values():
                for name in (name for name, said in asset.lookout.said.items() if not said):
                    self._unknown(self._topic(asset.name, name), name, "no_frame")

    def withdraw(self, assets: Collection[str], reason: str) -> None:
        """Their all-clears. An active alarm stays so."""
        names = {self._topic(asset, name): name for asset in assets for name in self._names}
        posts = filter(None, map(self._outbox.newest.get, names))
        if topics := {post.topic for post in posts if post.payload.startswith(_CLEAR)}:
            self._outbox.doubt(topics)
        for topic in sorted(topics):
            self._unknown(topic, names[topic], reason)

    def _meet(self, asset: Asset) -> None:
        """Changes that a kill kept from the broker go first."""
        self._met[asset.name] = asset
        self._watched.discard(asset.name)
        self._wanted.update(self._topic(asset.name, name) for name in self._names)
        for topic, payload in discovery(
            self._setup, asset.name, self._result_topic, self._has_status
        ):
            self._wanted.add(topic)
            self._outbox.post(Post(topic, payload))
        self._tell(asset.name, asset.earlier_changes(), is_live=False)

    def _tell(self, asset: str, changes: Iterable[Change], is_live: bool) -> None:
        for change in (own for own in changes if own.name in self._names):
            topic = self._topic(asset, change.name)
            known = self._outbox.newest.get(topic)
            if is_live or not known or change.number > known.number:
                self._outbox.post(Post(topic, change.payload, change.number))
            if is_live and change.active is not False:
                event = "alarm active" if change.active else "alarm unknown"
                self._log.warning(event, kind=topic, topic=topic, said=change.payload.decode())

    def _restate(self, asset: Asset) -> None:
        for name, said in asset.lookout.said.items():
            if said and (asset.name in self._watched or said.active is not False):
                self._outbox.post(Post(self._topic(asset.name, name), said.payload, said.number))

    def _unknown(self, topic: str, name: str, reason: str) -> None:
        change = Change.of(name, 0, None, time.time_ns(), reason=reason, was_active=False)
        known = self._outbox.newest.get(topic)
        self._outbox.post(Post(topic, change.payload, known.number if known else 0))

    def _topic(self, asset: str, name: str) -> str:
        return self._setup.topic_of(asset, f"alarm/{name}")
