"""Finding rows by their times. These need not ascend, so each block's bounds are gone by."""

from collections.abc import Iterable, Iterator

import numpy as np

from gappy.arrays import Ints
from gappy.errors import InputError
from gappy.formats.times import format_time, time_option

from .table import BLOCK, Table

_SCAN_BLOCKS = 64  # read at a time


def bounds(start: str | None, end: str | None) -> tuple[int, int]:
    """The times of `--from` and `--to`, or the earliest and the latest that there are."""
    low = -(2**63) if start is None else time_option("--from", start)
    high = 2**63 - 1 if end is None else time_option("--to", end)
    return low, high


class Stretch:
    """A table's rows from `first_row` to before `stop`, or to its end."""

    def __init__(self, table: Table, first_row: int = 0, stop: int | None = None) -> None:
        self.table, self.first_row, self._stop = table, first_row, stop
        self._measured: tuple[int, Ints] | None = None  # the length, and the bounds up to it

    @property
    def length(self) -> int:
        """That of the store, up to the end of these rows."""
        return self.table.length if self._stop is None else self._stop

    def within(self, low: int, high: int, most: int | None = None) -> Ints:
        """The rows from one time to another, both included; or the last `most` of them."""
        found: list[Ints] = [np.arange(0)]
        most = most or self.length
        lows, highs = self._bounds
        for rows, times in self._times(np.flatnonzero((lows <= high) & (low <= highs))[::-1]):
            found.append(rows[(low <= times) & (times <= high)])
            if sum(map(len, found)) >= most:
                break
        return np.concatenate(found[::-1])[-most:]

    def run(self, low: int, high: int) -> range | None:
        """The same as a range, if they follow each other in order of time. It holds few at once."""
        lows, highs = self._bounds
        found, reached = range(self.first_row, self.first_row), low
        for rows, times in self._times(np.flatnonzero((lows <= high) & (low <= highs))):
            if len(rows := rows[chosen := (low <= times) & (times <= high)]):
                start = found.start if found else int(rows[0])
                is_run = rows[-1] + 1 - start == len(found) + len(rows)
                if not is_run or (times[chosen] < np.append(reached, times[chosen][:-1])).any():
                    return None
                found, reached = range(start, int(rows[-1]) + 1), int(times[chosen][-1])
        return found

    def span(self, start: str | None, end: str | None, most: int | None = None) -> Ints:
        """The same for `--from` and `--to`, which must have some."""
        if not len(rows := self.within(*bounds(start, end), most)):
            store = self.table.store
            raise InputError(f"{store} has no frames in that span; it holds {self.describe()}")
        return rows

    def in_order(self, low: int, high: int, before: int) -> tuple[Ints, Ints, int]:
        """Rows and times from `low` to `high`, after up to so many `before`; and how many."""
        rows = np.concatenate([earlier := self.latest(low - 1, before), self.within(low, high)])
        times = self.table.read("time", rows)
        order = np.lexsort((rows, times))
        return rows[order], times[order], len(earlier)

    def latest(self, time: int, count: int = 1) -> Ints:
        """The rows of the latest frames up to a time, in order of time."""
        lows, highs = self._bounds
        found = np.empty((2, 0), np.int64)
        blocks = np.flatnonzero(lows <= time)
        for block in blocks[np.argsort(highs[blocks], kind="stable")[::-1]] if count else ():
            if found.shape[1] == count and highs[block] < found[1, 0]:
                break
            rows, times = next(self._times([block]))
            found = np.hstack([found, np.stack([rows, times])[:, times <= time]])
            found = found[:, np.lexsort(found)[-count:]]
        return np.asarray(found[0])

    def earliest(self, time: int) -> Ints:
        """The row of the earliest frame from a time on, if there is one."""
        lows, highs = self._bounds
        found = np.empty((2, 0), np.int64)
        blocks = np.flatnonzero(highs >= time)
        for block in blocks[np.argsort(lows[blocks], kind="stable")]:
            if found.size and lows[block] > found[1, 0]:
                break
            rows, times = next(self._times([block]))
            found = np.hstack([found, np.stack([rows, times])[:, times >= time]])
            found = found[:, np.lexsort(found)[:1]]
        return np.asarray(found[0])

    def nearest(self, time: int) -> int:
        rows = np.concatenate([self.latest(time), self.earliest(time)])
        gaps = [abs(own - time) for own in self.table.read("time", rows).tolist()]
        return int(rows[gaps.index(min(gaps))])

    def describe(self) -> str:
        if not (count := self.length - self.first_row):
            return "no frames"
        first, last = self.table.read("time", np.array([self.first_row, self.length - 1])).tolist()
        return f"{count} frames from {format_time(first)} to {format_time(last)}"

    @property
    def _bounds(self) -> Ints:
        """(2, blocks): the lowest and the highest times, from the first row's block on."""
        if not self._measured or self._measured[0] != self.length:
            found = self.table.bounds(self.first_row // BLOCK, self.length)["time"]
            self._measured = self.length, found.T
        return self._measured[1]

    def _times(self, blocks: Iterable[int]) -> Iterator[tuple[Ints, Ints]]:
        """Rows and their times, for some of the blocks at a time, each lot ascending."""
        starts = (np.fromiter(blocks, np.int64) + self.first_row // BLOCK) * BLOCK
        for first in range(0, len(starts), _SCAN_BLOCKS):
            rows = (
                np.sort(starts[first : first + _SCAN_BLOCKS])[:, None] + np.arange(BLOCK)
            ).ravel()
            rows = rows[(self.first_row <= rows) & (rows < self.length)]
            yield rows, self.table.read("time", rows)
