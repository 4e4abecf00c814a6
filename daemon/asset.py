"""One physical thing: its intake, its solver's memory, its alarms and its store."""

from collections import Counter
from collections.abc import Callable, Sequence
from functools import partial
from typing import BinaryIO

import msgspec
import numpy as np

from gappy.solver.state import Status
from gappy.terminal.console import ThrottledLog
from gappy.tracker import Tracker

from .alarms.latch import Change
from .alarms.lookout import Lookout
from .ingest.history import Entry, History
from .ingest.intake import Intake, IntakeState
from .ingest.message import Kind, Message
from .ingest.rows import Frames, Rows, tabulate
from .ingest.sensor_log import SensorLog
from .ingest.trackers import Trackers
from .setup import Setup
from .store.checkpoint import Checkpoint
from .store.known_frames import KnownFrames
from .store.steps import Steps, alone
from .store.writer import StoreWriter


class Asset:
    def __init__(
        self,
        setup: Setup,
        name: str,
        journal: str | None,
        reject: Callable[[Message, str], None],
        held: BinaryIO | None = None,
    ) -> None:
        """`journal` is the id of the journal that positions refer to; None in a replay.

        `held` is the store's lock, if the caller has claimed that already.
        """
        self.name, self.store = name, StoreWriter(setup.store_of(name), setup, held)
        try:
            state = Checkpoint.of(self.store.table)
        except BaseException:
            self.store.close()
            raise
        self._journal = journal or state.journal
        self.position = state.position if state.journal == self._journal else 0
        live = setup.tracker.restored(state.memory)
        self._trackers = Trackers(live, state.order, state.side_memory)
        self._history = History(
            setup.sensors.calibrate,
            KnownFrames(self.store),
            self.store.length,
            self.store.late_count,
            replaying=journal is None,
        )

        self._settings = settings = setup.settings
        self._daemons_intake, self._replayed, self._is_new = None, state.replayed, True
        if journal is None:
            # A recording has its own timeline, and the daemon's open frames must outlast it.
            self._daemons_intake = state.intake
            state.intake = state.intake.on_timeline_of(IntakeState(), settings)
        log = ThrottledLog(stream=f"{settings.name}/{name}".removesuffix("/"))
        self._intake_from: Callable[[IntakeState], Intake] = lambda own: Intake(
            settings, setup.sensors, own, reject, log, self._history, setup.pace
        )
        self.intake = self._intake_from(state.intake)
        self.counts_at_start = msgspec.structs.asdict(self.intake.counts)
        self.added = Counter[str]()  # `readings` that are not missing, and `late` ones
        self._sensor_log = SensorLog(setup.sensors.ids, log)
        self._pending: list[Rows] = []
        if state.journal != self._journal:
            state.alarms.bygone = state.alarms.changes
        self.lookout = Lookout(setup.alarms, state.alarms, setup.pace)
        self._changes: list[Change] = []  # for the next commit
        self.news: list[Change] = []  # for the broker; a live owner takes them away
        self._collect_changes()
        self.changed = bool(self._changes)

    def tracker_after(self, rows: Rows) -> Tracker | None:
        """The one to forecast from, unless the rows end before the newest frame."""
        trackers = self._trackers
        return trackers.live if rows.time[-1] == trackers.order.live else None

    def earlier_changes(self) -> list[Change]:
        """The latest in the store, which a kill may have kept from the broker."""
        lines = self.store.alarms.recent() if self.lookout.said else ()
        return list(filter(self.lookout.is_current, map(Change.parse, lines)))

    def take(self, messages: Sequence[Message]) -> Rows | None:
        """Solve the messages' frames, and keep the rows for the next commit.

        Returns them, but for those of periods that had closed: they are not the latest news.
        """
        return take_together([(self, messages)])[0]

    def prepare_commit(self) -> Callable[[], None]:
        """A function that stores the state as it is now. Another thread may call it.

        The commit before it must have ended.
        """
        return partial(alone, self.committing())

    def committing(self) -> Steps[None]:
        """The same as steps."""
        history, trackers = self._history, self._trackers
        history.committed(self.store.length, self.store.late_count)
        rows = Rows.joined(self._pending) if self._pending else None
        if rows is not None:
            self._sensor_log.note(rows.health[[not entry.late for entry in history.entries]])
            self.added["readings"] += int(np.isfinite(rows.readings).sum())
        self.added["late"] += len(history.late)
        changes = [change.payload for change in self._changes]
        self._pending, self._changes, self.changed = [], [], False
        intake = self.intake.state()
        if self._daemons_intake and intake.sparkplug.nodes:
            self._replayed = intake
        intake = intake.on_timeline_of(self._daemons_intake or intake, self._settings)
        memories = trackers.live.saved(), trackers.saved_side()
        state = Checkpoint(
            self._journal,
            self.position,
            intake,
            *memories,
            trackers.order,
            self._replayed,
            self.lookout.state,
        )
        return self.store.committing(
            rows,
            msgspec.msgpack.encode(state),
            msgspec.structs.asdict(intake.counts),
            b"".join([entry.digest for entry in history.entries]),
            list(history.late),
            changes,
        )

    def _hear(self, messages: Sequence[Message]) -> list[Entry]:
        if self._is_new and self._daemons_intake and self._replayed:
            self._continue_replay(self._replayed, messages[0].arrival)
        self.changed, self._is_new = True, False
        entries, frames_of, hear = [], self.intake.frames, self.lookout.hear
        for message in messages:
            entries += (made := frames_of((message,)))
            hear(message, made)
        return entries

    def _solve(self, entries: list[Entry], frames: Frames | None) -> Rows | None:
        rows = self.lookout.solve(frames, self._trackers) if frames else None
        self.lookout.finish()
        self._collect_changes()
        if rows is None:
            return None
        self.intake.counts.frames += len(entries)
        self._pending.append(rows)
        if not any(late := [entry.late for entry in entries]):
            return rows
        rows.status[late] |= np.uint8(Status.OUT_OF_ORDER)
        return None if all(late) else rows.part([row for row, own in enumerate(late) if not own])

    def _collect_changes(self) -> None:
        if changes := self.lookout.changes:
            self.lookout.changes = []
            self._changes += changes
            if self._daemons_intake:
                self.lookout.state.bygone = changes[-1].number
            else:
                self.news += changes

    def _continue_replay(self, earlier: IntakeState, start: int) -> None:
        """A recording that follows the last one may have no births of its own."""
        if start >= earlier.assembler.now:
            state = self.intake.state().on_timeline_of(earlier, self._settings)
            self.intake = self._intake_from(state)
            self.intake.frames([Message(start, "", b"", Kind.RESUME)])


def take_together(groups: Sequence[tuple[Asset, Sequence[Message]]]) -> list[Rows | None]:
    """`take`, for assets of one stream. One table of frames costs far less than one for each."""
    heard = [(asset, asset._hear(messages)) for asset, messages in groups]
    frames, solved, start = None, [], 0
    if entries := [entry for _, own in heard for entry in own]:
        any_one = groups[0][0]
        frames = tabulate(entries, any_one._trackers.live, any_one.intake.has_holds)
    for asset, own in heard:
        part = frames.part(slice(start, start + len(own))) if frames and own else None
        solved.append(asset._solve(own, part))
        start += len(own)
    return solved
