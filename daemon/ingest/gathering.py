"""From devices' readings to frames: their times are settled, and late ones find their place.

Readings that may be from a slow clock are set aside until its next messages show whether they are.
Put in at once, they would join readings that were taken minutes earlier. In a stream's first period
that goes for any clock's first message if it lags, since the others may not have been heard yet.
"""

import math
from collections.abc import Iterable, Mapping, Sequence

import msgspec

from gappy.formats.times import SECOND, format_time
from gappy.terminal.console import ThrottledLog

from .assembler import Assembler
from .clocks import ARRIVAL, TOLERANCE, Clocks
from .devices import CLOCK_SET, Reading
from .history import Entry, History
from .message import Message
from .sparkplug import Outcome
from .timed import Role, Timed

_UNSET_LEEWAY = 900 * SECOND  # a time before 2000 is believed so near to its arrival


class _Doubtful(msgspec.Struct):
    deadline: int
    messages: list[list[Timed]]


class GatheringState(msgspec.Struct):
    doubtful: dict[str, _Doubtful] = {}  # by topic
    opening: int | None = None  # the arrival until which further clocks are awaited; then 0
    # Messages, by a number of their own, that are duplicates unless a frame finds news in them.
    numbered: int = 0
    frames_left: dict[int, int] = {}
    waiting: dict[int, list[int]] = {}  # by the frame's time

    def renumber(self, rows: Mapping[int, int]) -> None:
        """As `AssemblerState.renumber`."""
        for doubtful in self.doubtful.values():
            kept = (
                [own._replace(sensor=rows[own.sensor]) for own in message if own.sensor in rows]
                for message in doubtful.messages
            )
            doubtful.messages = list(filter(None, kept))
        self.doubtful = {topic: own for topic, own in self.doubtful.items() if own.messages}


class Gathering:
    """Frames go into the `history`, and so do late readings for the frames that it has."""

    def __init__(
        self,
        assembler: Assembler,
        clocks: Clocks,
        history: History,
        state: GatheringState,
        log: ThrottledLog,
        senders: int,
    ) -> None:
        """`senders` is the number of topics, or edge nodes, that have sensors."""
        self._assembler, self._clocks, self._history = assembler, clocks, history
        self.state, self._log, self._senders = state, log, senders
        self.duplicates = 0  # messages; the caller may reset it

    @property
    def due(self) -> float:
        """The time from which a tick would close a frame, or end a doubt."""
        deadlines = (own.deadline for own in self.state.doubtful.values())
        return min(self._assembler.due, min(deadlines, default=math.inf))

    def add(self, message: Message, readings: Sequence[Reading]) -> None:
        topic, arrival = message.topic, message.arrival
        untimed, timed = list[Timed](), list[Timed]()
        for sensor, time, value in readings:
            if time is None or self._is_unset(topic, time, arrival):
                untimed.append(Timed(sensor, arrival, value))
            else:
                timed.append(Timed(sensor, time, value))
        if not message.is_dated or arrival < CLOCK_SET:
            self._assemble(untimed + timed, arrival)
            return
        if untimed:
            self._clocks.correct(ARRIVAL, [arrival], arrival)
        if timed:
            timed = self._settle(topic, timed, arrival)
        self._assemble(untimed + timed, arrival)

    def add_sparkplug(self, outcome: Outcome, by_arrival: bool, living: Sequence[str]) -> None:
        """A node's clock is judged by when it sends, since a value may be old and yet current."""
        node, sent, arrival = outcome.node, outcome.sent, outcome.message.arrival
        readings = [own._replace(time=_credible(own, sent)) for own in outcome.readings]
        if outcome.vouched:
            self._assembler.vouch(outcome.vouched)
        if by_arrival or self._is_unset(node, sent, arrival):
            self._clocks.correct(ARRIVAL, [arrival], arrival)
            ages = (sent - own.time if own.role == Role.PAST else 0 for own in readings)
            readings = [
                own._replace(time=arrival - age) for own, age in zip(readings, ages, strict=True)
            ]
        elif outcome.message.is_dated and arrival >= CLOCK_SET:
            if outcome.is_node_birth:
                self._clocks.restart(node, sent, arrival)
            readings = self._settle(node, readings, arrival, sent)
        self._assembler.state.lag = self._clocks.delay(living)
        self._assemble(readings, arrival)

    def close(self, now: int, held_too: bool) -> None:
        for topic in [name for name, own in self.state.doubtful.items() if own.deadline <= now]:
            self._release(topic, now - self._assembler.wait)
        self._place(self._assembler.close(now, held_too))

    def finish(self, now: int, flush: bool) -> None:
        """Close the frames that wait for no sensor, or with `flush` all."""
        for topic in list(self.state.doubtful):
            self._release(topic, now)
        self._place(self._assembler.flush() if flush else self._assembler.close_complete())

    def _is_unset(self, topic: str, time: int, arrival: int) -> bool:
        if is_unset := time < CLOCK_SET and abs(time - arrival) > _UNSET_LEEWAY:
            event = "clock not set, arrival time used"
            self._log.warning(event, kind=topic, topic=topic, device_time=format_time(time))
        return is_unset

    def _settle(
        self, topic: str, timed: list[Timed], arrival: int, sent: int | None = None
    ) -> list[Timed]:
        """The readings with their true times, or none if those are in doubt."""
        before = self._clocks.state.get(topic)
        offset, told = before.offset if before else 0.0, [reading.time for reading in timed]
        times = self._clocks.correct(topic, told if sent is None else [sent], arrival)
        if sent is not None:
            times = [time + times[0] - sent for time in told]
        timed = [
            Timed(own.sensor, time, own.value, own.role)
            for own, time in zip(timed, times, strict=True)
        ]
        clock = self._clocks.state[topic]
        if clock.witnesses <= 1:  # it has been judged, or its lead did not hold
            was_slow = clock.offset < offset and not clock.witnesses
            self._release(topic, arrival, round(offset - clock.offset) if was_slow else 0)
        is_first = self._is_opening(arrival) and before is None
        is_suspect = self._clocks.lags if is_first else self._clocks.may_be_slow
        if not (clock.witnesses and is_suspect(topic)):
            self._release(topic, arrival)
            return timed
        doubtful = self.state.doubtful.setdefault(topic, _Doubtful(0, []))
        patience = 1.5 * max(self._assembler.period, min(clock.step, _UNSET_LEEWAY))
        doubtful.deadline = arrival + round(patience) + self._assembler.wait
        doubtful.messages.append(timed)
        return []

    def _is_opening(self, now: int) -> bool:
        state = self.state
        if state.opening is None:
            state.opening = now + self._assembler.period + self._assembler.wait
        if state.opening and (now >= state.opening or len(self._clocks.state) >= self._senders):
            state.opening = 0
            for topic in [own for own in state.doubtful if not self._clocks.may_be_slow(own)]:
                self._release(topic, now)
        return bool(state.opening)

    def _release(self, topic: str, arrival: int, shift: int = 0) -> None:
        doubtful = self.state.doubtful.pop(topic, None)
        for readings in doubtful.messages if doubtful else ():
            self._assemble([own._replace(time=own.time + shift) for own in readings], arrival)

    def _assemble(self, readings: list[Timed], arrival: int) -> None:
        if not self._assembler.add(readings, arrival) or self._history.before_replay:
            state, period = self.state, self._assembler.period
            valued = (own for own in readings if own.role in (Role.PRESENT, Role.PAST))
            if not (frames := {own.time // period * period for own in valued}):
                return
            state.numbered += 1
            state.frames_left[state.numbered] = len(frames)
            for time in frames:
                state.waiting.setdefault(time, []).append(state.numbered)

    def _place(self, entries: Iterable[Entry]) -> None:
        history, frames_left = self._history, self.state.frames_left
        for entry in entries:
            may_be_known = entry.late or history.before_replay
            news = history.amend(entry, self._assembler.holds) if may_be_known else None
            if news is None:
                history.entries.append(entry)
            elif news:
                self._log.warning(
                    "late readings kept for export; to have them in live frames, raise max_wait",
                    frame=format_time(entry.time),
                )
            for message in self.state.waiting.pop(entry.time, ()):
                left = frames_left.pop(message, 0)
                if news == 0 and left > 1:
                    frames_left[message] = left - 1
                self.duplicates += news == 0 and left == 1


def _credible(reading: Timed, sent: int) -> int:
    """A metric may be stamped by another clock than its node's, which is ahead or was never set."""
    is_unset = reading.time < CLOCK_SET <= sent and reading.role != Role.PAST
    return sent if is_unset or reading.time > sent + TOLERANCE else reading.time
