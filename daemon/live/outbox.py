"""Retained messages on their way to the broker, in order and at least once.

The journal notes what the broker has taken, so a restart repeats nothing that it need not. Nothing
here waits: a topic that the broker turns down rests for a while, and then gets its newest message.
"""

import math
import time
from collections import Counter, deque
from collections.abc import Collection
from typing import NamedTuple

from gappy.mqtt.link import Link
from gappy.terminal.console import ThrottledLog

from .journal import Journal

_MOST_WAITING = 50_000  # beyond it, only each topic's newest message is kept
_MOST_FLYING = 200  # sent and not yet answered
_REST_SECONDS = 15.0  # after a refusal
_ANYTHING = b"?"  # stands for a payload where nobody knows what the broker holds
_STRIKES = 2  # connections lost in a row with a topic first in flight: MQTT 3.1.1's only refusal
_LONGEST_PAUSE = 60.0  # seconds without publishing after such losses, in which frames flow


class Post(NamedTuple):
    topic: str
    payload: bytes  # empty clears the topic
    number: int = 0  # of the alarm's change that it is, or stands in for


class Outbox:
    def __init__(self, journal: Journal, stream: str) -> None:
        self._journal, self._log = journal, ThrottledLog(stream=stream)
        # What each topic holds once all is sent. At first, what the broker took in earlier runs.
        self.newest = {row[0]: Post(*row) for row in journal.retained()}
        self._confirmed: set[str] = set()  # topics whose newest message this run stands by
        self._waiting: deque[Post] = deque()
        self._flying: dict[int, Post] = {}
        self._taken: list[Post] = []
        self._resting: dict[str, float] = {}
        self._strikes = Counter[str]()
        self._connection, self._losses, self._paused, self._now = 0, 0, -math.inf, 0.0

    def post(self, post: Post) -> None:
        """Unless the topic holds just that."""
        self._confirmed.add(post.topic)
        if self.newest.get(post.topic, Post("", b"")).payload == post.payload:
            return
        self.newest[post.topic] = post
        self._waiting.append(post)
        if len(self._waiting) > _MOST_WAITING + len(self.newest):
            self._log.warning("the broker misses changes of alarms; the store has them all")
            self._waiting = deque(own for own in self._waiting if self.newest[own.topic] is own)

    def doubt(self, topics: Collection[str]) -> None:
        """The broker may soon hold something else, so that a restart must not count on them."""
        noted = (Post(*row) for row in self._journal.retained() if row[0] in topics)
        self._journal.note_retained([post._replace(payload=_ANYTHING) for post in noted])

    def attend(self, link: Link, now: float) -> None:
        """After each `pump`."""
        self._now = now
        if self._taken:
            self._journal.note_retained(self._taken)
            self._taken = []
        if link.ready and link.connection != self._connection:
            self._reconnect(link)

    def send(self, link: Link) -> None:
        if link.connection != self._connection or self._now < self._paused:
            return
        for topic in [own for own, until in self._resting.items() if until <= self._now]:
            del self._resting[topic]
            self._repeat({topic})
        while self._waiting and len(self._flying) < _MOST_FLYING and link.has_room(1):
            post = self._waiting.popleft()
            if post.topic in self._resting:
                continue
            if mid := link.publish(post.topic, post.payload, qos=1, retain=link.retains):
                self._flying[mid] = post
            else:
                self._resting[post.topic] = self._now + _REST_SECONDS

    def drain(self, link: Link, seconds: float) -> None:
        """At a stop. What arrives meanwhile is left with the link, and not acknowledged."""
        deadline, arrived = time.monotonic() + seconds, []
        while link.ready and (self._waiting or self._flying) and time.monotonic() < deadline:
            self.send(link)
            arrived += link.pump(0.05)
            self.attend(link, time.monotonic())
        link.put_back(arrived)

    def _reconnect(self, link: Link) -> None:
        self._connection = link.connection
        link.on_delivered, link.on_refused = self._on_delivered, self._on_refused
        lost, self._flying = list(self._flying.values()), {}
        self._waiting.extendleft(reversed(lost))
        if lost:
            self._paused = self._now + min(2 ** min(self._losses, 10) - 1, _LONGEST_PAUSE)
            self._losses += 1
            self._strikes[lost[0].topic] += 1
            if self._strikes[lost[0].topic] >= _STRIKES:
                self._resting[lost[0].topic] = self._paused + _LONGEST_PAUSE
                self._log.warning("the broker may not allow this topic", topic=lost[0].topic)
        if self.newest and not link.session_present:  # so what it retained may be gone too
            self._forget()

    def _forget(self) -> None:
        self.doubt(self.newest)
        for topic in self.newest.keys() - self._confirmed:
            self.newest[topic] = self.newest[topic]._replace(payload=_ANYTHING)
        self._repeat(self._confirmed & self.newest.keys())

    def _repeat(self, topics: set[str]) -> None:
        topics -= {post.topic for post in self._waiting}
        self._waiting += [self.newest[topic] for topic in sorted(topics)]

    def _on_delivered(self, mid: int) -> None:
        if post := self._flying.pop(mid, None):
            self._taken.append(post)
            self._losses = 0
            del self._strikes[post.topic]

    def _on_refused(self, mid: int) -> None:
        if post := self._flying.pop(mid, None):
            self._resting[post.topic] = self._now + _REST_SECONDS
