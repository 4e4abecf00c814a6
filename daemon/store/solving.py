"""Solving a store's frames again, in the order of their times and with their late readings.

A late reading takes its sensor's place in its frame, and in the following ones for as long as an
older reading was held there, or was taken to be current.
"""

from collections.abc import Iterator

import numpy as np

from gappy.arrays import Array, Bools, Ints
from gappy.solver.state import Health

from ..ingest.rows import Frames, Rows, is_used, solve
from .reader import EraReader

WARM_UP = 1000  # frames in which a cold tracker learns what the live one knew

_AFTERMATH = 200  # frames whose estimates a changed one still bears on
_BLOCK = 16_384  # frames in memory at a time


class Timeline:
    """One era's frames of a span in order of time, after those that a warm-up needs.

    A *place* is an index into that order, and `rows[place]` is the store's row.
    """

    def __init__(self, reader: EraReader, low: int, high: int) -> None:
        self._reader, late = reader, reader.late_readings()
        self._late = late[np.argsort(late["time"], kind="stable")]
        before = WARM_UP
        while True:
            self.rows, self._times, self.first = reader.in_order(low, high, before)
            if self.first < before or not self._begins_in_a_late_hold():
                break
            before *= 4
        # Each sensor's late readings: from which place, up to which, and the records.
        self._spans = [self._spans_of(sensor) for sensor in range(len(reader.sensors))]

    def place_after(self, time: int) -> int:
        return int(np.searchsorted(self._times, time, "right"))

    def frames(self, start: int, stop: int) -> tuple[Frames, Bools]:
        """Those between two places, and which of them late readings have changed."""
        stored = self._reader.frames(self.rows[start:stop])
        was_held = np.zeros_like(stored.readings, bool) if stored.held is None else stored.held
        readings, held, places = stored.readings.copy(), was_held.copy(), np.arange(start, stop)
        for sensor, (begins, ends, late) in enumerate(self._spans):
            if len(begins):
                latest = np.searchsorted(begins, places, "right") - 1
                covered = (latest >= 0) & (places < ends[latest])
                readings[covered, sensor] = late["value"][latest[covered]]
                held[covered, sensor] = (stored.time > late["until"][latest])[covered]
        same = (readings == stored.readings) | (np.isnan(readings) & np.isnan(stored.readings))
        changed = (~same | (held != was_held)).any(axis=1)
        return Frames(stored.time, stored.seq, readings, held), changed

    def solved(self, start: int, stop: int) -> Iterator[tuple[int, Rows]]:
        """Blocks of the frames between two places, each with its first place, after a warm-up."""
        tracker = self._reader.tracker.fresh()
        if start:
            solve(self.frames(max(start - WARM_UP, 0), start)[0], tracker)
        for first in range(start, stop, _BLOCK):
            yield first, solve(self.frames(first, min(first + _BLOCK, stop))[0], tracker)

    def changed(self) -> Ints:
        """The places of the frames that late readings have changed."""
        count, found = len(self.rows), [np.empty(0, np.int64)]
        for start in range(0, count, _BLOCK):
            if any(((b < start + _BLOCK) & (e > start)).any() for b, e, _ in self._spans):
                found.append(start + self.frames(start, min(start + _BLOCK, count))[1].nonzero()[0])
        return np.concatenate(found)

    def _spans_of(self, sensor: int) -> tuple[Ints, Ints, Array]:
        late = self._late[self._late["sensor"] == sensor]
        late = late[(self._times[0] <= late["time"]) & (late["time"] <= self._times[-1])]
        begins = np.searchsorted(self._times, late["time"], "right") - 1
        if not len(begins):
            return begins, begins, late
        fresh = np.append(np.flatnonzero(~self._stood_in(sensor, len(self.rows))), len(self.rows))
        lasts = np.searchsorted(self._times, late["until"], "right") - 1
        return begins, fresh[np.searchsorted(fresh, lasts, "right")], late

    def _begins_in_a_late_hold(self) -> bool:
        sensors = np.unique(self._late["sensor"][self._late["time"] < self._times[0]])
        stop = max(self.first - WARM_UP, 0) + 1
        return any(self._stood_in(sensor, stop).all() for sensor in sensors.tolist())

    def _stood_in(self, sensor: int, stop: int) -> Bools:
        """By place. `health` hides that a blamed reading was held, but it repeats the last one."""
        blocks = [self.rows[at : min(at + _BLOCK, stop)] for at in range(0, stop, _BLOCK)]
        health, readings = (
            np.concatenate([self._reader.read(name, rows)[:, sensor] for rows in blocks])
            for name in ("health", "readings")
        )
        repeats = np.diff(readings, prepend=np.nan) == 0
        return np.asarray((health == Health.HELD) | (repeats & ~is_used(health)))


def with_late_readings(reader: EraReader, rows: Ints) -> tuple[Ints, Rows] | None:
    """Those of the `rows` that late readings bear on, ascending, and as solved with them."""
    if not len(reader.late_readings()):
        return None
    times = reader.read("time", rows)
    line = Timeline(reader, int(times.min()), int(times.max()))
    if not len(changed := line.changed()):
        return None
    wanted, numbers, parts = np.isin(line.rows, rows), [], []
    for group in np.split(changed, np.flatnonzero(np.diff(changed) > WARM_UP + _AFTERMATH) + 1):
        for first, block in line.solved(group[0], min(group[-1] + _AFTERMATH + 1, len(line.rows))):
            places = first + np.arange(len(block.time))
            since = places - group[np.searchsorted(group, places, "right") - 1]
            chosen = np.flatnonzero(wanted[places] & (since <= _AFTERMATH))
            numbers.append(line.rows[places[chosen]])
            parts.append(block.part(chosen.tolist()))
    order = np.argsort(found := np.concatenate(numbers))
    return found[order], Rows.joined(parts).part(order.tolist())
