"""Finding the frames that a store had before a replay began, so that none is added twice."""

from collections import defaultdict

import numpy as np

from gappy.arrays import Bools

from ..ingest.rows import Frames
from .writer import StoreWriter


class KnownFrames:
    def __init__(self, store: StoreWriter, by_time_alone: bool) -> None:
        """Gathered frames are known `by_time_alone`; others by their time and readings."""
        self._time, self._readings = store.columns["time"], store.columns["readings"]
        self._by_time_alone = by_time_alone
        step = self._time.chunk_rows
        self._blocks = [
            (row, min(row + step, store.length)) for row in range(0, store.length, step)
        ]
        times = (self._time.read(*block) for block in self._blocks)
        self._extremes = np.array([(t.min(), t.max()) for t in times], np.int64).reshape(-1, 2)
        self._matched: dict[int, int] = {}  # row to time, for the rows of the latest time matched

    def are_new(self, frames: Frames) -> Bools:
        """A stored row answers for one frame only, since a coarse clock makes real twins."""
        low, high = self._extremes.T
        stored: dict[tuple[int, bytes], list[int]] = defaultdict(list)
        for block in np.flatnonzero((low <= frames.time.max()) & (frames.time.min() <= high)):
            start, stop = self._blocks[block]
            times = self._time.read(start, stop)
            if len(found := np.flatnonzero(np.isin(times, frames.time))):
                readings = self._readings.read(start + found[0], start + found[-1] + 1)
                for row in found[::-1].tolist():
                    if start + row not in self._matched:
                        values = b"" if self._by_time_alone else readings[row - found[0]].tobytes()
                        stored[int(times[row]), values].append(start + row)
        new = np.ones(len(frames.time), bool)
        for index, time in enumerate(frames.time.tolist() if stored else []):
            values = b"" if self._by_time_alone else frames.readings[index].tobytes()
            if rows := stored.get((time, values)):
                new[index], self._matched[rows.pop()] = False, time
        self._matched = {row: t for row, t in self._matched.items() if t == frames.time[-1]}
        return new
