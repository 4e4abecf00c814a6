"""Looking up a store's rows by time or by number, neither of which need ascend."""

from collections.abc import Callable, Iterator
from functools import lru_cache, partial

import numpy as np

from gappy.arrays import Array, Ints
from gappy.solver.state import Health

from ..ingest.history import Key, Late, Row
from . import ledgers
from .table import BLOCK
from .writer import StoreWriter

_CACHED_BLOCKS = 8

Read = Callable[[int, int], Array]


class _Blocks:
    """A column that only grows, read a block at a time."""

    def __init__(self, read: Read, bounds: Read | None = None) -> None:
        """`bounds` gives (blocks, 2), from a first block up to a row, without reading them all."""
        self._read, self._bounds = read, bounds or self._measure
        self._cached = lru_cache(_CACHED_BLOCKS)(read)
        self._extent = 0, 0  # the first block and the last row that the bounds are for
        self._low = self._high = np.empty(0, np.int64)

    def block(self, number: int, stop: int) -> Array:
        return self._cached(number * BLOCK, min((number + 1) * BLOCK, stop))

    def at(self, row: int, stop: int) -> Array:
        return self.block(row // BLOCK, stop)[row % BLOCK, ...]

    def search(self, value: int, first: int, stop: int) -> Iterator[tuple[int, Ints]]:
        """By block: its number, and the places in it that have the value.

        A block is read only for a value between its bounds.
        """
        if first >= stop:
            return
        self._bound(first // BLOCK, stop)
        begin, end = self._extent
        for number in (
            begin + np.flatnonzero((self._low <= value) & (value <= self._high))
        ).tolist():
            rows = number * BLOCK + np.flatnonzero(self.block(number, end) == value)
            if len(rows := rows[(first <= rows) & (rows < stop)]):
                yield number, rows % BLOCK

    def find(self, value: int, stop: int) -> list[int]:
        found = self.search(value, 0, stop)
        return [number * BLOCK + place for number, places in found for place in places.tolist()]

    def _bound(self, first: int, stop: int) -> None:
        begin, end = self._extent
        if not end or first < begin:
            begin, end, stop = first, first * BLOCK, max(stop, end)
        if stop > end:
            kept, bounds = end // BLOCK - begin, self._bounds(end // BLOCK, stop)
            self._low = np.concatenate([self._low[:kept], bounds[:, 0]])
            self._high = np.concatenate([self._high[:kept], bounds[:, 1]])
            self._extent = begin, stop

    def _measure(self, first: int, stop: int) -> Ints:
        starts = range(first * BLOCK, stop, BLOCK)
        blocks = (self._read(start, min(start + BLOCK, stop)) for start in starts)
        return np.array([(block.min(), block.max()) for block in blocks])


class KnownFrames:
    """It reads committed rows only, so the next commit may be under way.

    Whichever era a row is of, its sensors are given as the present table has them.
    """

    def __init__(self, store: StoreWriter) -> None:
        table, self._places = store.table, store.era.places("sensor")

        def column(name: str) -> _Blocks:
            read = partial(table.between, name, lenient=True)  # damage must not stop a stream
            return _Blocks(read, lambda first, stop: table.bounds(first, stop, lenient=True)[name])

        self._columns = {name: column(name) for name in ("time", "seq", "readings", "health")}
        self._digests = _Blocks(partial(ledgers.DIGESTS.read, table.store))
        self._late = _Blocks(late := partial(ledgers.LATE.read, table.store))
        self._late_times = _Blocks(lambda start, stop: late(start, stop)["time"])
        self._length = 0

    def rows_at(self, time: int, stop: int) -> list[int]:
        self._length = max(self._length, stop)
        return self._columns["time"].find(time, stop)

    def has(self, digest: bytes, key: Key, value: int, first: int, stop: int) -> bool:
        return any(
            (self._digests.block(number, stop)[places] == np.void(digest)).any()
            for number, places in self._columns[key].search(value, max(first, 0), stop)
        )

    def digest(self, row: int) -> bytes:
        return self._digests.at(row, self._length).tobytes()

    def row(self, row: int) -> Row:
        names = "seq", "readings", "health"
        seq, readings, health = (self._columns[name].at(row, self._length) for name in names)
        own = slice(None) if self._places is None else self._places
        return Row(int(seq), readings[own], health[own] == Health.HELD)

    def late(self, time: int, stop: int) -> list[Late]:
        places = self._late_times.find(time, stop)
        found = np.array(
            [self._late.at(place, stop).item() for place in places], ledgers.LATE.dtype
        )
        return [Late(*own) for own in ledgers.of_sensors(found, self._places).tolist()]
