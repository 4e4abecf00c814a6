"""Reading scattered rows of a store that may be growing, at a cost that goes by their number.

Zarr would load the whole chunk around each row, and knows only the length that it opened with.
"""

import mmap
import time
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


class Table:
    """A store's columns, without its model, so that a fleet's are cheap to hold."""

    def __init__(self, path: Path) -> None:
        self.path, self.length = path, 0
        self.attrs: dict[str, Any] = {}
        self.arrays: dict[str, Any] = {}  # each one's metadata
        self.newest, self.newest_time = -1, 0  # the last frame that came in order
        self.interval = 0.0  # usual seconds between frames
        self.grew: float | None = None  # by the wall clock, when that was last seen to happen
        self._version: object = None
        self._alarms = AlarmHistory(path)
        self.refresh()

    def refresh(self) -> None:
        root_file = self.path / layout.METADATA
        stat = root_file.stat() if root_file.exists() else None
        if (version := stat and (stat.st_ino, stat.st_mtime_ns)) and version == self._version:
            return
        root, before = read_root(self.path), self.length
        self.attrs, self.arrays = root["attributes"], root["consolidated_metadata"]["metadata"]
        self.length = self.arrays["time"]["shape"][0]
        if self.length and self.length != before:
            self._find_newest()
            self.grew = stat.st_mtime if stat and self._version else None
        self._version = version

    def read(self, name: str, rows: Ints) -> Array:
        """Of a column that is not packed."""
        metadata = self.arrays[name]
        column, shape = Column(self.path / name, metadata), metadata["shape"][1:]
        found = np.empty((len(rows), *shape), np.dtype(metadata["data_type"]).newbyteorder("<"))
        if not found.size:
            return found
        numbers = rows // column.chunk_rows
        ends = (np.flatnonzero(np.diff(numbers)) + 1).tolist()
        for start, stop in zip([0, *ends], [*ends, len(rows)], strict=True):
            with column.chunk(numbers[start]).open("rb") as file:
                content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
            chunk = np.frombuffer(content, found.dtype).reshape(-1, *shape)
            found[start:stop] = chunk.take(rows[start:stop] % column.chunk_rows, axis=0)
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
        own, stored = self.newest_time / SECOND, (self.path / layout.METADATA).stat().st_mtime
        return min(own, stored, time.time())

    def _find_newest(self) -> None:
        rows = np.arange(max(self.length - _TAIL_ROWS, 0), self.length)
        times, status = self.read("time", rows), self.read("status", rows)
        in_order = (status & Status.OUT_OF_ORDER.value == 0) & (times < YEAR_2100)
        last = np.flatnonzero(in_order)[-1] if in_order.any() else -1
        self.newest, self.newest_time = int(rows[last]), int(times[last])
        steps = np.diff(times / SECOND)
        self.interval = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0.0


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
