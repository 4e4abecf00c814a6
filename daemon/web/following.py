"""Reading scattered rows of a store that may be growing, at a cost that goes by their number.

Zarr would load the whole chunk around each row, and knows only the length that it opened with.
"""

import mmap
import os
import time
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from gappy.arrays import Array, Ints
from gappy.formats.times import SECOND
from gappy.solver.state import Status

from ..ingest.rows import YEAR_2100
from ..store import layout
from ..store.columns import Column
from ..store.metadata import read_root
from ..store.reader import StoreReader
from .alarms import AlarmHistory

_TAIL_ROWS = 256  # among which the newest frame and the usual interval are looked for
_OPEN_CHUNKS = 32


class Table:
    """A store's columns, without its model, so that a fleet's are cheap to hold."""

    def __init__(self, path: Path) -> None:
        self.path, self.length = path, 0
        self.attrs: dict[str, Any] = {}
        self.arrays: dict[str, Any] = {}  # each one's metadata
        self.newest, self.newest_time = -1, 0  # the last frame that came in order
        self.interval = 0.0  # usual seconds between frames
        self.grew: float | None = None  # by the wall clock, when that was last seen to happen
        self.is_replaced = False  # by another store at the same path, which needs a new table
        self._root_file = path / layout.METADATA
        self._version: object = None
        self._birth: object = None
        self._alarms = AlarmHistory(path)
        self.refresh()

    def refresh(self) -> None:
        stat = self._stat()
        if (version := (stat.st_ino, stat.st_mtime_ns)) == self._version:
            return
        root, before = read_root(self.path), self.length
        arrays = root["consolidated_metadata"]["metadata"]
        if self._version and (arrays["time"]["shape"][0] < before or self._birth != self._born()):
            self.is_replaced = True
            return
        self.attrs, self.arrays, self.length = (
            root["attributes"],
            arrays,
            arrays["time"]["shape"][0],
        )
        if self.length != before:
            self._find_newest()
            self.grew = stat.st_mtime if self._version else None
        self._version, self._birth = version, self._born()

    def read(self, name: str, rows: Ints) -> Array:
        """Of a column that is not packed."""
        metadata = self.arrays[name]
        chunk_rows, *shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        found = np.empty((len(rows), *shape), np.dtype(metadata["data_type"]).newbyteorder("<"))
        if not found.size:
            return found
        numbers = rows // chunk_rows
        ends = (np.flatnonzero(np.diff(numbers)) + 1).tolist()
        for start, stop in zip([0, *ends], [*ends, len(rows)], strict=True):
            content = _mapped(self, name, int(numbers[start]))
            chunk = np.frombuffer(content, found.dtype).reshape(-1, *shape)
            found[start:stop] = chunk.take(rows[start:stop] % chunk_rows, axis=0)
        return found

    @property
    def alarms(self) -> AlarmHistory:
        self._alarms.follow(self.attrs.get("alarm_bytes", 0))
        return self._alarms

    @property
    def seen(self) -> float:
        """When the newest frame came, for all that can be told from the store."""
        if self.grew:
            return self.grew
        return min(self.newest_time / SECOND, self._stat().st_mtime, time.time())

    def _stat(self) -> os.stat_result:
        try:
            return self._root_file.stat()
        except OSError:
            read_root(self.path)  # it says what is wrong
            raise

    def _born(self) -> tuple[int, int]:
        """A file that is written once, with the store."""
        stat = (self.path / "sensor" / layout.METADATA).stat()
        return stat.st_ino, stat.st_mtime_ns

    def _find_newest(self) -> None:
        rows = np.arange(max(self.length - _TAIL_ROWS, 0), self.length)
        times, status = self.read("time", rows), self.read("status", rows)
        in_order = (status & Status.OUT_OF_ORDER.value == 0) & (times < YEAR_2100)
        last = np.flatnonzero(in_order)[-1] if in_order.any() else -1
        self.newest, self.newest_time = int(rows[last]), int(times[last])
        steps = np.diff(times / SECOND)
        self.interval = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


@lru_cache(_OPEN_CHUNKS)
def _mapped(table: Table, name: str, number: int) -> mmap.mmap:
    """A chunk has its full size from its first row on, so later rows show in the same map."""
    with Column(table.path / name, table.arrays[name]).chunk(number).open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


class Follower(StoreReader):
    """A reader that `refresh` brings up to date."""

    def __init__(self, table: Table) -> None:
        self.table, self._is_behind = table, False
        super().__init__(table.path)
        self.refresh()

    def refresh(self) -> None:
        self.table.refresh()
        self._is_behind |= self.length != self.table.length
        self.attrs, self.length = self.table.attrs, self.table.length

    def read(self, name: str, rows: Ints) -> Array:
        if len(self.table.arrays.get(name, {}).get("codecs", ())) == 1:
            return self.table.read(name, rows)
        return super().read(name, rows)

    def _array(self, name: str) -> "zarr.Array[Any]":
        if self._is_behind:
            self._group = zarr.open_group(self.path, mode="r", use_consolidated=True)
            self._is_behind = False
        return super()._array(name)
