"""One stream between its start and its next failure.

There is a single way to begin: open the stores, feed them what the journal has beyond their
checkpoints, and connect. After any failure the whole session is dropped and another one begun.
"""

import time
from collections.abc import Iterable
from contextlib import ExitStack

from gappy.formats.times import SECOND
from gappy.mqtt.link import Delivery, Link
from gappy.terminal.console import ThrottledLog, log

from ..ingest.message import Kind, Message
from ..setup import Setup
from ..stream import Solved, Stream
from .announcer import Announcer
from .edge_node import EdgeNode
from .journal import Journal
from .outbox import Outbox
from .pacing import Pacing
from .rejects import Rejects
from .results import Results
from .rounds import ROUND_SECONDS, Rounds
from .vitals import Vitals

_MAX_UNCOMMITTED = 20_000  # messages; beyond it, reading waits for the store
_OPENING_SECONDS = 0.03  # of a step, for the thread that opens stores; busy assets would starve it
_RETRY_SECONDS = 15.0  # for a fleet's failed assets
_SETTLE_SECONDS = 1.0  # after connecting, for a backlog to begin before frames are closed
_CLOSING_SECONDS = 5  # that a stop waits at most for open frames to close
_FAREWELL_SECONDS = 2.0  # that a stop waits at most for the broker to take the alarms


class Session:
    def __init__(
        self,
        setup: Setup,
        results: Results,
        vitals: Vitals,
        edge: EdgeNode | None = None,
        has_status: bool = False,
    ) -> None:
        """Raises InputError if the journal or the store is not this stream's to write.

        `has_status` says that the broker retains whether the daemon is online.
        """
        self._setup, self._results, self._vitals = setup, results, vitals
        self._log = ThrottledLog(60, stream=setup.settings.name)
        self._rejects = Rejects(setup.beside_store(".rejected.jsonl"), setup.settings.name)
        with ExitStack() as resources:
            self._journal = Journal(setup.beside_store(".journal"))
            resources.callback(self._journal.close)
            self.stream = Stream(setup, self._journal.id, self._reject)
            resources.callback(self.stream.close)
            if not setup.settings.is_fleet:
                self.stream.open("")
            elif setup.settings.alarm or setup.settings.home_assistant:
                self.stream.open_all()
            self._check_stores()
            self._outbox = Outbox(self._journal, setup.settings.name)
            self.close = resources.pop_all().close
        self._announcer = Announcer(self.stream, self._outbox, results.topic, has_status, edge)
        self._unjournaled: list[Message] = []
        self._unacknowledged: list[Delivery] = []
        self._pacing, self._rounds = Pacing(), Rounds()
        self._silence_due = self._retry_due = self._settled = 0.0
        self._connection, self._greeted = 0, (0, list[str]())
        self._resumed, self._has_started = True, False

    @property
    def has_subscribed(self) -> bool:
        """Whether the broker should have kept a session for this journal."""
        return bool(self._journal.recall("subscribed", False))

    def catch_up(self) -> None:
        self.stream.finish_commit()
        self.stream.failed.clear()
        self._feed_journal()
        self._store_all()

    def step(self, link: Link) -> None:
        if not self._has_started:
            self._signal_alarms(Kind.START, self.stream.assets)
            self._has_started = True
        if rest := self._pacing.rest(len(self.stream.assets), time.monotonic()):
            time.sleep(rest)
        self.stream.give_way()
        deliveries = link.pump(self._pacing.patience(len(self._unacknowledged), time.monotonic()))
        now = time.monotonic()
        self._outbox.attend(link, now)
        if link.connection != self._connection:
            self._write_journal(link)
            self._journal.new_connection()
            self._connection = link.connection
            self._resumed = bool(self._setup.settings.topic)
        # A backlog may come before the subscription is confirmed.
        if not self._resumed and (deliveries or link.ready):
            self._take([self._signal(Kind.RESUME)], now)
            self._resumed = True
        if link.ready and (link.connection, link.topics) != self._greeted:
            self._greet(link, now)
        if self._setup.settings.is_fleet:
            self._pacing.read(len(deliveries), now)
        if deliveries:
            self._receive(deliveries, now)
        elif link.ready and now > self._settled and self._frames_are_due():
            self._take([self._signal(Kind.TICK)], now)
        if self.stream.is_awaited:
            solved = self.stream.open_awaited(_OPENING_SECONDS, self._pacing.is_behind(now))
            self._show(solved, publish=True)
        if not self._setup.settings.topic:
            self._ask_for_births(link)
        link.report_all(self._results.due(now))

        if self._pacing.is_due(len(self._unacknowledged), not deliveries, now):
            self._write_journal(link)
        is_due = now >= self._rounds.due and not self.stream.is_writing
        if is_due or self.stream.is_full(_MAX_UNCOMMITTED):
            self._begin_round(link, now)
        if not self._unjournaled:  # so that no kill can take back a change that was published
            self._outbox.send(link)

    def finish(self, link: Link) -> None:
        """Store all that has arrived. Another session may go on with the link as it is."""
        if not self._setup.settings.topic:
            self._await_open_frames(link)
        self._write_journal(link)
        while self.stream.is_awaited:
            self._open_awaited(publish=True)
        self._store_all()
        self._announcer.withdraw([*self.stream.assets, *self.stream.failed], "stopped")
        self._outbox.drain(link, _FAREWELL_SECONDS)

    def _begin_round(self, link: Link, now: float) -> None:
        if now >= self._silence_due:
            self._notice_silence(now)
        self._write_journal(link)
        self._settle()
        if self.stream.failed and now >= self._retry_due:
            self._retry()
        if self.stream.is_full(_MAX_UNCOMMITTED):
            self._make_room(publish=True)
        else:
            self._commit(self._rounds.choose(self.stream.pending, self.stream.commit_cost, now))

    def _retry(self) -> None:
        """The journal holds all that has come since a store failed, so it is read only at need."""
        stream, names = self.stream, list(self.stream.failed)
        stream.failed.clear()
        stream.open_each(names, self._vitals.beat)
        self._feed_journal([stream.topic_of(name) for name in names if name in stream.assets])

    def _feed_journal(self, topics: list[str] | None = None) -> None:
        for page in self._journal.pages(topics) if topics != [] else ():
            self._show(self.stream.offer(page), publish=False)
            self._make_room(publish=False)
            self._vitals.beat()
        while topics is None and self.stream.is_awaited:
            self._open_awaited(publish=False)
            self._commit(self._rounds.hurry(self.stream.pending, time.monotonic()), publish=False)
        self._announcer.settle()
        self._retry_due = time.monotonic() + _RETRY_SECONDS

    def _open_awaited(self, publish: bool) -> None:
        self._show(self.stream.open_awaited(), publish)
        self._vitals.beat()

    def _make_room(self, publish: bool) -> None:
        while self.stream.is_full(_MAX_UNCOMMITTED):
            self._open_awaited(publish)
            self._commit(self._rounds.hurry(self.stream.pending, time.monotonic()), publish)

    def _store_all(self) -> None:
        """A round at a time, so that the stream is seen to be alive."""
        while pending := self.stream.pending:
            self._commit(self._rounds.hurry(pending, time.monotonic()))
            self._vitals.beat()
        self._settle()

    def _notice_silence(self, now: float) -> None:
        wall, assets = time.time_ns(), self.stream.assets
        silent = [name for name, asset in assets.items() if asset.lookout.pulse.due < wall]
        unsaid = [name for name in silent if not assets[name].lookout.pulse.state.is_silent]
        self._signal_alarms(Kind.CLOCK, unsaid)
        self._announcer.review(silent, now)
        self._vitals.silent, self._silence_due = set(silent), now + ROUND_SECONDS

    def _signal_alarms(self, kind: Kind, assets: Iterable[str]) -> None:
        signals = [self.stream.signal(asset, kind, time.time_ns()) for asset in assets]
        if signals and self._setup.settings.alarm:
            self._take(signals, time.monotonic())

    def _await_open_frames(self, link: Link) -> None:
        """A frame that closed early would lose readings, so the checkpoint keeps such ones."""
        intake, latest = self.stream.assets[""].intake, time.time_ns() + _CLOSING_SECONDS * SECOND
        awaited = max((due for due in intake.deadlines if due <= latest), default=0)
        while link.ready and time.time_ns() < awaited:
            self.step(link)
        if link.ready and awaited:
            self._take([self._signal(Kind.TICK)], time.monotonic())
        self._take([self._signal(Kind.STOP)], time.monotonic())
        if count := len(intake.deadlines):
            name = self._setup.settings.name
            log.info(
                "open frames are kept, and close after the next start", stream=name, frames=count
            )

    def _ask_for_births(self, link: Link) -> None:
        requests = self.stream.assets[""].intake.requests
        while requests and link.has_room(qos=0):
            topic, payload = requests.popitem()
            link.publish(topic, payload)
            log.info("asking for a rebirth", stream=self._setup.settings.name, topic=topic)

    def _greet(self, link: Link, now: float) -> None:
        """A session outlives the configuration, and with it subscriptions no longer wanted."""
        topics = link.topics
        self._greeted, self._settled = (link.connection, topics), now + _SETTLE_SECONDS
        if (earlier := self._journal.recall("topics", [])) != topics or not self.has_subscribed:
            link.unsubscribe([topic for topic in earlier if topic not in topics])
            self._journal.note(topics=topics, subscribed=True)

    def _receive(self, deliveries: list[Delivery], now: float) -> None:
        messages = []
        for arrival, topic, payload, retained, repeated, mid, _ in deliveries:
            message = Message(arrival, topic, payload, int(retained), mid)
            if repeated and self._journal.has(message):
                self._vitals.redelivered += 1
            else:
                messages.append(message)
        self._take(messages, now)
        self._unacknowledged += [delivery for delivery in deliveries if delivery.mid]

    def _take(self, messages: list[Message], now: float) -> None:
        """Solving does not wait for the disk, though no row is stored before its message is."""
        self._pacing.took(now)
        first = self._journal.position + len(self._unjournaled) + 1
        self._unjournaled += messages
        solved = self.stream.offer(enumerate(messages, first), self._pacing.is_behind(now))
        self._show(solved, publish=True)

    def _show(self, solved: Solved, publish: bool) -> None:
        self._vitals.solve_seconds += self.stream.solve_seconds
        self.stream.solve_seconds = 0.0
        for name, change in self._announcer.follow(publish):
            self._vitals.tell(name, change)
        for name, rows in solved:
            asset = self.stream.assets[name]
            self._vitals.show(name, rows, asset.intake.counts.frames)
            if rows.time[-1] == asset.lookout.pulse.state.time:
                self._vitals.show_present(name, rows)
            if publish:
                self._results.add(name, rows, asset.tracker_after(rows))
                self._announcer.watch(name)

    def _frames_are_due(self) -> bool:
        return (
            not self._setup.settings.topic and self.stream.assets[""].intake.due <= time.time_ns()
        )

    def _signal(self, kind: Kind) -> Message:
        return self.stream.signal("", kind, time.time_ns())

    def _write_journal(self, link: Link) -> None:
        if self._unjournaled:
            self._journal.append(self._unjournaled)
        link.ack(self._unacknowledged)
        self._unjournaled, self._unacknowledged = [], []
        self._pacing.synced()

    def _commit(self, names: list[str], publish: bool = True) -> None:
        self._show(self.stream.feed_waiting(names), publish)
        self._rejects.save()
        self.stream.start_commit(names)

    def _settle(self) -> None:
        """Wait for the running commit, and free the journal of what all assets have stored."""
        self.stream.finish_commit()
        self._check_stores()
        self._rejects.save()
        self._journal.prune(self.stream.stored(self._journal.position))
        self._vitals.settle(self.stream, self._journal.position - self._journal.stored)

    def _check_stores(self) -> None:
        """A fleet goes on without a failed asset, whose messages wait in the journal."""
        for asset, error in self.stream.failed.items():
            if not self._setup.settings.is_fleet:
                raise error
            self._log.warning("store failing, retrying", kind=asset, asset=asset, reason=str(error))

    def _reject(self, message: Message, reason: str) -> None:
        self._vitals.rejected += 1
        self._rejects.add(message, reason)
