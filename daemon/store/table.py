"""A store's columns as one commit left them. Reading rows costs by their number, not the store's.

Zarr would load the whole chunk around each row, and would take a missing one for fill values.
"""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gappy.arrays import Array, Ints
from gappy.errors import InputError

from . import ledgers
from .chunks import Chunks, DamagedError
from .layout import checkpoint_key
from .location import Location, locate
from .metadata import Root, read_root

BLOCK = 4096  # rows, whose bounds are on record


class Table:
    def __init__(self, store: Location | Path, root: Root | None = None) -> None:
        self.store = locate(store)
        self.attrs, self.arrays, self.length = root or read_root(self.store)

    def read(self, name: str, rows: Ints, lenient: bool = False) -> Array:
        """With all the store's columns. If `lenient`, a lost chunk reads as the fill value."""
        chunks = self.arrays.growing[name]
        found = np.empty((len(rows), *chunks.shape), chunks.dtype)
        numbers = rows // chunks.rows
        order = np.argsort(numbers, kind="stable") if (np.diff(numbers) < 0).any() else None
        numbers, rows = (numbers, rows) if order is None else (numbers[order], rows[order])
        ends = (np.flatnonzero(np.diff(numbers)) + 1).tolist()
        for start, stop in zip([0, *ends], [*ends, len(rows)], strict=True) if len(rows) else ():
            within = rows[start:stop] % chunks.rows
            low, high = int(within.min()), int(within.max()) + 1
            part = self._part(chunks, int(numbers[start]), low, high, lenient)
            places = slice(start, stop) if order is None else order[start:stop]
            found[places] = part.take(within - low, axis=0)
        return found

    def between(self, name: str, start: int, stop: int, lenient: bool = False) -> Array:
        return self.read(name, np.arange(start, stop), lenient)

    def checkpoint(self) -> bytes:
        """What the commit was given; empty for a new store. It lasts until the next but one."""
        if not (commit := self.attrs["commit"]):
            return b""
        with suppress(FileNotFoundError):
            if saved := bytes(self.store.read(checkpoint_key(commit))):
                return saved
        raise self.damaged(checkpoint_key(commit))

    def damaged(self, key: str) -> InputError:
        store = self.store
        return InputError(f"{store} has lost {key}, or a part of it; run `gappy verify {store}`")

    def has_ends_of(self, other: "Table") -> bool:
        """Whether the other may be an earlier state of this store, with fewer columns perhaps.

        Of the first and the last row's time, readings and latent, one may differ by damage.
        """
        if not 0 < other.length <= self.length:
            return not other.length
        ends, differing = np.array([0, other.length - 1]), 0
        for name in ("time", "readings", "latent"):
            theirs, ours = (own.read(name, ends, True).reshape(2, -1) for own in (other, self))
            differing += not np.array_equal(theirs, ours[:, : theirs.shape[1]], equal_nan=True)
        return differing <= 1

    def first_chunk(self, chunks: Chunks, strip: int) -> int:
        """The chunks before it were never written, since the array or the strip came later."""
        row: int = self.attrs.get("first_rows", {}).get(chunks.key(0, strip), 0)
        if chunks.dtype.kind == "f" and chunks.fill == 0 and not strip:  # added to format 1
            row = self.attrs["first_corrected"]
        return row // chunks.rows

    def bounds(self, first: int, stop: int, lenient: bool = False) -> Array:
        """Records of `ledgers.BOUNDS` for the blocks from `first` up to that of the row `stop`.

        What is not on record is read: the last rows, and all of a store of format 1 or 2.
        """
        known = ledgers.BOUNDS.found(self.store, first, stop // BLOCK)
        starts = range((first + len(known)) * BLOCK, stop, BLOCK)
        return np.concatenate([known, self.measure(starts, stop, lenient)])

    def measure(self, starts: range, stop: int, lenient: bool = False) -> Array:
        """The same from the rows themselves, for the blocks that begin at `starts`."""
        found = np.zeros(len(starts), ledgers.BOUNDS.dtype)
        for number, start in enumerate(starts):
            for name in ("time", "seq"):
                values = self.between(name, start, min(start + BLOCK, stop), lenient)
                found[name][number] = values.min(), values.max()
        return found

    def _part(self, chunks: Chunks, number: int, start: int, stop: int, lenient: bool) -> Array:
        strips = list(self._strips(chunks, number, start, stop, lenient))
        return np.hstack(strips)[:, : chunks.shape[0]] if len(strips) > 1 else strips[0]

    def _strips(
        self, chunks: Chunks, number: int, start: int, stop: int, lenient: bool
    ) -> Iterator[Array]:
        for strip in range(chunks.strips):
            try:
                first, end = self.attrs.get("lost", {}).get(chunks.key(number, strip), (0, 0))
                if first < stop and start < end and not lenient:
                    raise DamagedError
                is_there = number >= self.first_chunk(chunks, strip)
                found = chunks.read(self.store, number, strip, start, stop) if is_there else None
            except (FileNotFoundError, DamagedError):
                if not lenient:
                    raise self.damaged(chunks.file(number, strip)) from None
                found = None
            yield chunks.filled(stop - start) if found is None else found


def note_lost(attrs: dict[str, Any], key: str, rows: list[int]) -> None:
    """That a chunk's rows from one to before another hold something else than what was stored."""
    both = [*attrs.get("lost", {}).get(key, ()), *rows]
    attrs["lost"] = attrs.get("lost", {}) | {key: [min(both), max(both)]}
