"""Gathering single readings into frames that start at whole multiples of a period.

A frame closes `max_wait` after its end, or after its first reading arrived if that is later, so a
backlog of old readings is gathered as well as live ones. Frames close in order. A sensor's last
reading in a frame counts. Without one, an earlier reading counts for as long as the sensor holds.

A *lasting* sensor reports every change, so its last reading stays current, and is not marked as
held unless a change may have been missed.

Readings for a period that has closed are gathered for `max_wait` too, into a frame marked as late.

Inputs have no say in when frames close, and holding one makes no frame. Yet a device may report
a change only once, so none is lost: a late one also counts in the next frame, and one in a period
without other readings gets its frame as soon as a later frame closes.
"""

import heapq
import math
import statistics
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import takewhile
from operator import itemgetter
from typing import Any

import msgspec

from gappy.formats.times import SECOND

from .history import Entry
from .timed import Role, Timed

_MAX_OPEN = 20_000
_MAX_HELD_FRAMES = 10_000  # in a row, made of held readings alone
_SILENT_FRAMES = 10  # behind the other sensors
_CLOCK_STEP = 60 * SECOND  # arrivals that go back this far belong to another timeline

_Readings = dict[int, tuple[int, float]]  # by sensor: time and value


class _Open(msgspec.Struct):
    deadline: int
    readings: _Readings
    once: _Readings = {}  # these are never held
    doubted: set[int] = set()
    until: dict[int, int] = {}  # of late readings that last: the latest frame made without them


class AssemblerState(msgspec.Struct):
    period: int = 0
    open: dict[int, _Open] = {}
    held: _Readings = {}
    closed: int | None = None  # the last frame number that is done
    now: int = 0
    inputs: dict[int, _Readings] = {}  # as `open`'s readings, for frames to come
    late: dict[int, _Open] = {}  # by the frame's time, the first to close first
    stale: set[int] = set()  # lasting sensors of which a change may have been missed
    away: tuple[int, int] = (0, 0)  # the frames from and before which nobody listened
    lag: int = 0  # of the clock of the lasting sensors, by which frames close

    def renumber(self, rows: Mapping[int, int]) -> None:
        """For another sensor table: `rows` has the new row of each sensor that stays."""

        def moved(values: dict[int, Any]) -> dict[int, Any]:
            return {rows[sensor]: value for sensor, value in values.items() if sensor in rows}

        for frame in (*self.open.values(), *self.late.values()):
            frame.readings, frame.once = moved(frame.readings), moved(frame.once)
            frame.doubted, frame.until = (
                set(moved(dict.fromkeys(frame.doubted))),
                moved(frame.until),
            )
        self.held, self.stale = moved(self.held), set(moved(dict.fromkeys(self.stale)))
        self.inputs = {number: moved(readings) for number, readings in self.inputs.items()}


class Assembler:
    def __init__(
        self,
        period: float,
        max_wait: float,
        holds: Sequence[float],
        state: AssemblerState,
        inputs: Collection[int] = (),
        lasting: Collection[int] = (),
    ) -> None:
        """All in seconds. A hold may be `math.inf`."""
        self.period, self.wait = round(period * SECOND), round(max_wait * SECOND)
        self.holds = [hold if math.isinf(hold) else round(hold * SECOND) for hold in holds]
        self._inputs, self._lasting = set(inputs), set(lasting)
        self._field_sensors = [sensor for sensor in range(len(holds)) if sensor not in inputs]
        self.state = state
        if state.period != self.period:  # the setting changed, and with it the frames' numbers
            self.state = AssemblerState(self.period, held=state.held, now=state.now)
            self.state.late, self.state.stale = state.late, state.stale
            parts = [(readings, Role.PRESENT) for readings in state.inputs.values()]
            for frame in state.open.values():
                parts += [(frame.readings, Role.PRESENT), (frame.once, Role.PAST)]
            for readings, role in parts:
                self.add([Timed(own, *last, role) for own, last in readings.items()], state.now)

    @property
    def due(self) -> float:
        """The arrival time from which `close` gives another frame."""
        number = min(self.state.open) if self.state.open else self._next_held()
        return min(math.inf if number is None else self._deadline(number), self._late_due)

    @property
    def deadlines(self) -> list[int]:
        return [self._deadline(number) for number in self.state.open]

    def resume(self, now: int) -> None:
        """Readings were held up through no fault of theirs, so the wait begins again."""
        state = self.state
        for frame in (*state.open.values(), *state.late.values()):
            frame.deadline = max(frame.deadline, now + self.wait)
        (state.open[max(state.open)].doubted if state.open else state.stale).update(self._lasting)
        left, back = ((time - state.lag) // self.period for time in (state.now, now))
        is_still_away = state.closed is not None and state.closed < state.away[1] - 1
        state.away = state.away[0] if is_still_away else left + 1, back

    def vouch(self, sensors: Collection[int]) -> None:
        """None of their changes was missed after all."""
        for doubted in (self.state.stale, *(frame.doubted for frame in self.state.open.values())):
            doubted.difference_update(sensors)
        self.state.away = (0, 0)

    def add(self, readings: Sequence[Timed], arrival: int) -> bool:
        """Those of one message. False if all their frames have closed."""
        closed = self.state.closed
        self._spare([own for own in readings if own.role == Role.END])
        is_late = [closed is not None and own.time // self.period <= closed for own in readings]
        for reading, late in zip(readings, is_late, strict=True):
            (self._add_late if late else self._add_in_time)(reading, arrival)
        return not all(is_late)

    def close(self, now: int, held_too: bool) -> Iterator[Entry]:
        """The frames that are due; with `held_too`, also later ones of held readings alone."""
        if now < self.state.now - _CLOCK_STEP:
            yield from self.flush()
            self.state = AssemblerState(self.period)
        state = self.state
        state.now = now
        while state.open:
            first = min(state.open)
            if self._deadline(first) > now and len(state.open) <= _MAX_OPEN:
                break
            yield from self._close_through(first)
        while state.late and (self._late_due <= now or len(state.late) > _MAX_OPEN):
            due = takewhile(lambda time: state.late[time].deadline <= now, state.late)
            yield from self._close_late(list(due) or state.late)
        if held_too and not state.open:
            yield from self._fill_before((now - self.wait - state.lag) // self.period)

    def close_complete(self) -> Iterator[Entry]:
        """The frames that every sensor has reached, but for those that hold or are silent."""
        state = self.state
        yield from self._close_late(state.late)
        if not state.open:
            return
        reached = [min(state.open) - 1 if state.closed is None else 0] * len(self.holds)
        for readings in (state.held, *(frame.readings for frame in state.open.values())):
            for sensor, (time, _) in readings.items():
                reached[sensor] = max(reached[sensor], time // self.period)
        awaited = [reached[sensor] for sensor in self._field_sensors if not self.holds[sensor]]
        usual = statistics.median_low(awaited or [reached[s] for s in self._field_sensors])
        horizon = min((last for last in awaited if last > usual - _SILENT_FRAMES), default=usual)
        for number in sorted(state.open):
            if number <= horizon:
                yield from self._close_through(number)

    def flush(self) -> Iterator[Entry]:
        yield from self._close_late(self.state.late)
        for number in sorted(self.state.open):
            yield from self._close_through(number)

    @property
    def _late_due(self) -> float:
        return next((frame.deadline for frame in self.state.late.values()), math.inf)

    def _deadline(self, number: int) -> int:
        earliest, frame = (number + 1) * self.period + self.wait, self.state.open.get(number)
        return max(earliest + self.state.lag, frame.deadline if frame else earliest)

    def _close_late(self, times: Collection[int]) -> Iterator[Entry]:
        for time in sorted(times):
            frame = self.state.late.pop(time)
            entry = self._entry(time, _shown(frame.readings, frame.once))
            entry.late, entry.until = True, frame.until
            yield entry

    def _add_in_time(self, reading: Timed, arrival: int) -> None:
        (sensor, time, value, role), frames = reading, self.state.open
        if sensor in self._inputs and role in (Role.PRESENT, Role.END):
            self._add_input(sensor, time, value)
            return
        if role == Role.DOUBT and sensor not in self._lasting:
            return
        if (frame := frames.get(number := time // self.period)) is None:
            frame = frames[number] = _Open(max((number + 1) * self.period, arrival) + self.wait, {})
        if role == Role.DOUBT:
            frame.doubted.add(sensor)
        elif role == Role.PAST:
            _keep_last(frame.once, sensor, time, value)
        else:
            _keep_last(frame.readings, sensor, time, value)
            frame.doubted.discard(sensor)

    def _add_late(self, reading: Timed, arrival: int) -> None:
        """It can still be held for later frames."""
        (sensor, time, value, role), state = reading, self.state
        if role in (Role.PRESENT, Role.PAST):
            start = time // self.period * self.period
            frame = state.late.setdefault(start, _Open(arrival + self.wait, {}))
            _keep_last(frame.once if role == Role.PAST else frame.readings, sensor, time, value)
        if role == Role.DOUBT:
            state.stale.add(sensor)
        elif role != Role.PAST and sensor in self._inputs:
            self._add_input(sensor, time, value)
        elif role != Role.PAST and _keep_last(state.held, sensor, time, value):
            state.stale.discard(sensor)
            if role == Role.PRESENT and sensor in self._lasting:
                frame.until[sensor] = (state.closed or 0) * self.period

    def _spare(self, ends: Sequence[Timed]) -> None:
        """A device that reported in the period of its death keeps its values in that frame."""
        state = self.state
        pairs = [(end, state.open.get(end.time // self.period)) for end in ends]
        if not any(frame and end.sensor in frame.readings for end, frame in pairs):
            return
        known = [state.held, *state.inputs.values(), *(f.readings for f in state.open.values())]
        for (sensor, time, *_), frame in pairs:
            earlier = [own[sensor] for own in known if sensor in own and own[sensor][0] <= time]
            if frame and earlier and (sensor in self._lasting or sensor in frame.readings):
                last = max(earlier, key=itemgetter(0))
                if not math.isnan(last[1]):
                    _keep_last(frame.once, sensor, *last)

    def _add_input(self, sensor: int, time: int, value: float) -> None:
        state, number = self.state, time // self.period
        if state.closed is not None and number <= state.closed:
            if sensor in state.held and time <= state.held[sensor][0]:
                return
            number = state.closed + 1
        _keep_last(state.inputs.setdefault(number, {}), sensor, time, value)
        if len(state.inputs) > _MAX_OPEN:  # the sensors have long been silent
            oldest, following = heapq.nsmallest(2, state.inputs)
            state.inputs[following] = state.inputs.pop(oldest) | state.inputs[following]

    def _close_through(self, number: int) -> Iterator[Entry]:
        for earlier in sorted(own for own in self.state.inputs if own < number):
            yield from self._fill_before(earlier)
            yield self._frame(earlier)
        yield from self._fill_before(number)
        yield self._frame(number)

    def _fill_before(self, end: int) -> Iterator[Entry]:
        for _ in range(_MAX_HELD_FRAMES):
            if (number := self._next_held()) is None or number >= end:
                return
            yield self._frame(number)

    def _next_held(self) -> int | None:
        """The number of the next frame, if a held reading would count in it."""
        closed = self.state.closed
        if closed is None or not any(self.holds):
            return None
        held = self._held_at((closed + 1) * self.period)
        if not (holding := [own for own in self._field_sensors if not math.isnan(held[own])]):
            return None
        left, back = self.state.away
        return (
            back if left <= closed + 1 < back and self._lasting.issuperset(holding) else closed + 1
        )

    def _held_at(self, start: int) -> list[float]:
        values = [math.nan] * len(self.holds)
        for sensor, (time, value) in self.state.held.items():
            if self.holds[sensor] and 0 <= start - time <= self.holds[sensor]:
                values[sensor] = value
        return values

    def _frame(self, number: int) -> Entry:
        state = self.state
        frame = state.open.pop(number, None) or _Open(0, {})
        readings = frame.readings | state.inputs.pop(number, {})
        if state.away[0] <= number < state.away[1] and not self._lasting.isdisjoint(readings):
            state.away = (0, 0)  # by their clock, listening began earlier
        state.stale = state.stale.difference(readings) | frame.doubted
        entry = self._entry(number * self.period, _shown(readings, frame.once))
        state.held |= readings
        state.closed = number
        return entry

    def _entry(self, start: int, readings: _Readings) -> Entry:
        values, current = self._held_at(start), (self._lasting - self.state.stale).union(readings)
        held = [not (sensor in current or math.isnan(v)) for sensor, v in enumerate(values)]
        for sensor, (_, value) in readings.items():
            values[sensor] = value
        marks = held if any(held) else None
        return Entry(start, None, None, values, held=marks, told=sorted(readings))


def _shown(readings: _Readings, once: _Readings) -> _Readings:
    shown = dict(once)
    for sensor, (time, value) in readings.items():
        if sensor not in once or not math.isnan(value):
            _keep_last(shown, sensor, time, value)
    return shown


def _keep_last(readings: _Readings, sensor: int, time: int, value: float) -> bool:
    if is_last := sensor not in readings or readings[sensor][0] <= time:
        readings[sensor] = time, value
    return is_last
