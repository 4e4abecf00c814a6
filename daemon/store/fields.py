"""Which fields a store keeps: writing them, and letting the old ones go, a chunk at a time."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from gappy.arrays import Floats
from gappy.formats.times import SECOND
from gappy.terminal.console import log
from gappy.tracker import Tracker

from ..ingest.rows import Rows
from ..setup import Setup
from . import layout
from .columns import Columns
from .reader import Solved
from .table import Table

_FIELD_VALUES = 1 << 20  # decoded at a time
_WITNESSES = 15  # rows, of which most must have reached a time, so that a wild one frees nothing


class Fields:
    """It keeps the root's `first_field`, `field_bytes` and `freeing_from` up to date."""

    def __init__(self, table: Table, columns: Columns, setup: Setup) -> None:
        self._table, self._columns, self._setup = table, columns, setup
        self._attrs: dict[str, Any] = table.attrs
        self._arrays = [table.arrays.growing[name] for name in layout.names(setup.model, "field")]
        self._chunks, settings = self._arrays[0], setup.settings  # all variables' are alike
        self._keep, self._every = settings.retention, settings.field_every
        self._attrs["field_tolerance"] = setup.tolerances.tolist()
        if self._every > 1 or "field_every" in self._attrs:
            self._attrs["field_every"] = self._every
        if not self._chunks.is_packed and settings.field_tolerance:
            self._warn("field_tolerance saves no space in a store begun without it")
        if not self._chunks.is_packed and 1 < self._every <= self._chunks.rows:
            self._warn("field_every saves no space in a store begun without it")

    def write(self, start: int, rows: Rows) -> None:
        if self._keep.is_none:
            return
        step = max(_FIELD_VALUES // self._setup.model.geometry.valid.size, 1)
        first, stop, size = start, start + len(rows.time), self._chunks.rows
        while first < stop:
            number = first // size
            end = min(first + (size if self._chunks.is_packed else step), (number + 1) * size, stop)
            if first + -first % self._every < end or self._is_begun(number):
                part = rows.part(slice(first - start, end - start))
                kept = as_kept(
                    self._setup.tracker, part, first, self._every, self._setup.tolerances
                )
                for chunks, values in zip(self._arrays, kept, strict=True):
                    self._columns.write(chunks, first, values)
                if end % size == 0:
                    self._attrs["field_bytes"] += self._bytes(number)
            first = end

    def expire(self, start: int, length: int) -> None:
        """Choose what the commit of the rows from `start` to `length` lets go.

        Age is counted back from the newest frames, not from now: a stream that stops keeps its
        fields.
        """
        attrs, rows = self._attrs, self._chunks.rows
        attrs["freeing_from"] = attrs["first_field"]
        if self._keep.is_none:
            attrs["freeing_from"] = attrs["first_field"] if attrs["first_field"] < start else length
            attrs["first_field"], attrs["field_bytes"] = length, 0
            for chunks in self._arrays:
                self._columns.sums.pop(chunks.key(start // rows), None)
        elif start // rows < length // rows:
            oldest_kept = self._reached(length - _WITNESSES, length, length) - self._keep.seconds
            while (following := ((first := attrs["first_field"] // rows) + 1) * rows) < length:
                # Late frames may follow a chunk, so its own times count too.
                reached = self._reached(following - rows, following + _WITNESSES, length)
                if attrs["field_bytes"] <= self._keep.bytes and reached >= oldest_kept:
                    break
                attrs["field_bytes"] = max(attrs["field_bytes"] - self._bytes(first), 0)
                attrs["first_field"] = following

    def free(self) -> None:
        """After a commit: delete what it has let go."""
        start, stop = self._attrs["freeing_from"], self._attrs["first_field"]
        if start < stop:
            chunks = self._chunks
            end = stop // chunks.rows
            if stop == self._table.length:  # none is left
                end = -(-chunks.count(stop) // chunks.per_file) * chunks.per_file
            for own in self._arrays:
                self._columns.discard(own, start // chunks.rows, end, is_oldest=True)

    def trim(self) -> None:
        """Delete what a commit wrote that never ended, since the next may keep other fields."""
        number, per_file = self._table.length // self._chunks.rows, self._chunks.per_file
        first = number + self._is_begun(number)
        for chunks in self._arrays:
            end = (first // per_file + 1) * per_file
            while self._table.store.file(chunks.file(end)).exists():
                end += per_file
            self._columns.discard(chunks, first, end, is_oldest=False)

    def _is_begun(self, number: int) -> bool:
        return self._chunks.key(number) in self._columns.sums

    def _bytes(self, number: int) -> int:
        paths = (self._table.store.file(chunks.file(number)) for chunks in self._arrays)
        sizes = (path.stat().st_size for path in paths if path.exists())
        return sum(size if self._chunks.is_packed else self._chunks.bytes for size in sizes)

    def _reached(self, start: int, stop: int, length: int) -> float:
        """The time, in seconds, that most of these rows have reached."""
        times = np.sort(self._table.between("time", max(start, 0), min(stop, length), lenient=True))
        return float(times[-min(_WITNESSES // 2 + 1, (len(times) + 1) // 2)]) / SECOND

    def _warn(self, event: str) -> None:
        log.warning(event, store=str(self._table.store))


def as_kept(
    tracker: Tracker, rows: Rows | Solved, first: int, every: int, tolerances: Iterable[float]
) -> list[Floats]:
    """Each variable's fields for the store's rows from `first` on, with NaN where none is kept."""
    chosen = slice(-first % every, None, every)
    fields = tracker.fields(Solved(*(getattr(rows, name)[chosen] for name in Solved._fields)))
    for values, tolerance in zip(tracker.model.apart(fields), tolerances, strict=True):
        rounded(values, tolerance)
    if every > 1:
        kept, fields = fields, np.full((len(rows.reach), *fields.shape[1:]), np.nan, np.float32)
        fields[chosen] = kept
    return tracker.model.apart(fields)


def rounded(fields: Floats, tolerance: float | None) -> Floats:
    """To multiples of a power of two, in place, which clears the low bits of the mantissas."""
    if tolerance:
        quantum = np.float32(2.0 ** np.clip(math.floor(math.log2(2 * tolerance)), -60, 60))
        fields /= quantum
        np.rint(fields, out=fields)
        fields *= quantum
    return fields
