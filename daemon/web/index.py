"""A summary of a store by time, so that any span is answered with bounded work.

Times need not ascend. So a *cell* holds the frames that share both a slot of time and a block of
rows, and keeps the worst that any of them had: thinning hides no fault. When the cells become too
many, the slots double. A store is summarised a piece at a time, the newest rows first.
"""

from typing import NamedTuple

import numpy as np

from gappy.arrays import Array, Floats, Ints
from gappy.formats.times import SECOND
from gappy.solver.state import Status

from ..store.reader import EraReader

_MOST_CELLS = 16_384
_BLOCK_BITS = 16
_PIECE_VALUES = 4 << 20  # read for one request: rows times their columns
_WIDEST_SLOT = 62


class Cells(NamedTuple):
    first: Ints  # the earliest time
    last: Ints  # the latest
    row: Ints  # that of the latest
    start: Ints  # all rows lie from here...
    stop: Ints  # ...to before here
    frames: Ints
    status: Array  # all frames' flags
    health: Array  # (cells, sensors): a bit for each state that occurred
    peaks: Floats  # (cells, ...): the largest pause, errors and mismatches

    def part(self, chosen: Array) -> "Cells":
        return Cells._make(column[chosen] for column in self)

    def plus(self, other: "Cells") -> "Cells":
        return Cells._make(map(np.concatenate, zip(self, other, strict=True)))

    def merged(self, slot_bits: int, block_bits: int = 63) -> "Cells":
        """In slots of 2**slot_bits ns; in order of time, unless blocks keep them apart."""
        if not len(self.row):
            return self
        own, blocks = self, self.start >> block_bits
        if (self.last[1:] < self.last[:-1]).any() or (np.diff(blocks) < 0).any():
            own = self.part(np.lexsort((self.row, self.last, blocks)))
        changes = np.diff(own.last >> slot_bits) | np.diff(own.start >> block_bits)
        starts = np.append(0, np.flatnonzero(changes) + 1)
        latest = np.append(starts[1:], len(own.row)) - 1
        return Cells(
            np.minimum.reduceat(own.first, starts),
            own.last[latest],
            own.row[latest],
            np.minimum.reduceat(own.start, starts),
            np.maximum.reduceat(own.stop, starts),
            np.add.reduceat(own.frames, starts),
            np.bitwise_or.reduceat(own.status, starts),
            np.bitwise_or.reduceat(own.health, starts),
            np.fmax.reduceat(own.peaks, starts),
        )


class Index:
    def __init__(self, reader: EraReader) -> None:
        """The newest era's. Earlier eras' rows are summarised too, for its sensors."""
        self._reader, self._slot_bits = reader, 0
        self._start = self._stop = reader.length  # the rows that are summarised
        self._piece = max(_PIECE_VALUES // (20 + len(reader.sensors)), 1 << _BLOCK_BITS)
        self.cells = self._frames(np.arange(0))

    @property
    def share(self) -> float:
        """Of the rows, that are summarised."""
        length = self._reader.length
        return (self._stop - self._start) / length if length else 1.0

    def advance(self) -> None:
        """By a piece at most: what is new, and then what is older."""
        new = min(self._reader.length - self._stop, self._piece)
        old = min(self._start, self._piece - new)
        for start, count in ((self._stop, new), (self._start - old, old)):
            if count:
                self._add(self._frames(np.arange(start, start + count)))
        self._start, self._stop = self._start - old, self._stop + new

    def within(self, low: int, high: int, most: int) -> Cells:
        """About `most` slots at most, in order. They stay the same while a span slides."""
        if len(self.cells.row) and high - low >= 2**63:  # no span was asked for
            low, high = max(low, int(self.cells.first.min())), min(high, int(self.cells.last.max()))
        bits = min(max((high - low) // most, 1).bit_length(), _WIDEST_SLOT)
        cells = self.cells.part((self.cells.last >= low) & (self.cells.first <= high))
        if bits < self._slot_bits and (cells.stop - cells.start).sum() <= self._piece:
            frames = self._frames(_rows_of(cells))
            cells = frames.part((low <= frames.last) & (frames.last <= high))
        return cells.merged(bits)

    def around(self, time: int) -> tuple[int, int | None] | None:
        """The row of the last frame up to a time, or else of the first; and the next one's time."""
        cells = self.cells
        if not len(cells.row):
            return None
        time = max(time, int(cells.first.min()))
        across = cells.part((cells.first <= time) & (time < cells.last))
        rows = _rows_of(across.part(np.cumsum(across.stop - across.start) <= 4 * self._piece))
        times = np.append(cells.last, self._reader.read("time", rows))
        rows, later = np.append(cells.row, rows), np.append(times, cells.first)
        reached = times[times <= time].max() if (times <= time).any() else times.min()
        later = later[later > max(time, reached)]
        return int(rows[times == reached].max()), int(later.min()) if len(later) else None

    def _add(self, frames: Cells) -> None:
        cells = self.cells.plus(frames.merged(self._slot_bits, _BLOCK_BITS))
        cells = cells.merged(self._slot_bits, _BLOCK_BITS)
        most = _MOST_CELLS + 2 * (self._reader.length >> _BLOCK_BITS)
        times, blocks = cells.last, np.diff(cells.start >> _BLOCK_BITS)
        while self._slot_bits < _WIDEST_SLOT and (
            np.count_nonzero(np.diff(times >> self._slot_bits) | blocks) > most
        ):
            self._slot_bits += 1
        self.cells = cells.merged(self._slot_bits, _BLOCK_BITS) if len(times) > most else cells

    def _frames(self, rows: Ints) -> Cells:
        """A cell for each."""
        reader, before = self._reader, (rows - 1).clip(0)
        times, status = reader.read("time", rows), reader.read("status", rows)
        in_order = (status | reader.read("status", before)) & Status.OUT_OF_ORDER.value == 0
        pauses = (times / SECOND - reader.read("time", before) / SECOND) * in_order
        figures = [reader.column(name, rows) for name in ("errors", "mismatches")]
        peaks = np.column_stack([pauses.astype(np.float32), *figures])
        health = np.uint8(1) << reader.read("health", rows)
        return Cells(times, times, rows, rows, rows + 1, np.ones_like(rows), status, health, peaks)


def _rows_of(cells: Cells) -> Ints:
    spans = map(np.arange, cells.start.tolist(), cells.stop.tolist())
    rows = np.sort(np.concatenate([np.arange(0), *spans]), kind="stable")
    return rows[np.diff(rows, prepend=-1) > 0]
