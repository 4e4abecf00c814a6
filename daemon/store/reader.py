"""Reading a store as it stood when it was opened, without loading all its times."""

import json
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import msgspec
import numpy as np
import zarr

from gappy.arrays import Array, Floats, Ints
from gappy.errors import InputError
from gappy.formats import tables
from gappy.formats.model_file import load
from gappy.formats.sensors import read_sensors
from gappy.formats.times import SECOND, format_time, time_option
from gappy.solver.state import Health
from gappy.tracker import Tracker

from ..ingest.rows import Frames, Rows, stds
from ..setup import TUNING
from ..virtual import Place
from . import layout, ledgers
from .alarm_log import AlarmLog
from .metadata import read_root

_SCAN_ROWS = 1 << 20
_NOTES_OF_FORMAT_1 = {"radius", "unit", "units"}  # columns of its sensor table that had no effect


class _Solved(NamedTuple):
    latent: Floats
    discrepancy: Floats
    reach: Floats


def bounds(start: str | None, end: str | None) -> tuple[int, int]:
    """The times of `--from` and `--to`, or the earliest and the latest that there are."""
    low = -(2**63) if start is None else time_option("--from", start)
    high = 2**63 - 1 if end is None else time_option("--to", end)
    return low, high


class StoreReader:
    def __init__(self, path: Path) -> None:
        self.path, self.attrs = path, read_root(path)["attributes"]
        self._group = zarr.open_group(path, mode="r", use_consolidated=True)
        self.model = load(path / layout.MODEL)
        self.sensors = read_sensors(path / layout.SENSORS)
        if self.attrs["gappy_format"] == 1:
            notes = _NOTES_OF_FORMAT_1 - set(map(tables.key, self.model.geometry.axes))
            columns = {name: own for name, own in self.sensors.columns.items() if name not in notes}
            self.sensors = replace(self.sensors, columns=columns)
        self.length: int = self._array("time").shape[0]
        # The rows before it were stored in format 1, by a solver that knew no discrepancy.
        self.first_corrected: int = self.attrs.get("first_corrected", self.length)
        self.tuning = {name: self.attrs[name] for name in TUNING if name in self.attrs}
        self._added = layout.added_names(self.model)

    def read(self, name: str, rows: Ints) -> Array:
        """What a store of format 1 lacks is 0."""
        if name in self._added.values() and name not in self._group:
            variable = layout.variables(self.model, self.sensors)[name]
            return np.zeros((len(rows), *variable.sizes.values()), variable.dtype)
        array = self._array(name)
        if (np.diff(rows) == 1).all():
            return np.asarray(array[int(rows[0]) : int(rows[-1]) + 1])
        return np.asarray(array.oindex[rows.astype(np.intp)])

    def frames(self, rows: Ints) -> Frames:
        """As they were solved. `held` is None if no reading is."""
        held = self.read("health", rows) == Health.HELD
        time, seq, readings = (self.read(name, rows) for name in ("time", "seq", "readings"))
        return Frames(time, seq, readings, held if held.any() else None)

    def rows(self, rows: Ints) -> Rows:
        return Rows._make(self.column(name, rows) for name in Rows._fields)

    def column(self, name: str, rows: Ints) -> Array:
        """One of `Rows`, by its name there."""
        if name not in layout.BY_VARIABLE:
            return self.read(self._added.get(name, name), rows)
        names = layout.names(self.model, layout.BY_VARIABLE[name])
        return np.column_stack([self.read(own, rows) for own in names])

    def late_readings(self) -> Array:
        """Records with the fields of `Late`, for frames that were solved without them."""
        return ledgers.late_readings(self.path).read(0, self.attrs.get("late_readings", 0))

    def alarm_changes(
        self, low: int | None = None, high: int | None = None
    ) -> list[dict[str, Any]]:
        """Those from `low` to `high` in their order, after each alarm's last one before `low`."""
        before: dict[str, dict[str, Any]] = {}
        within = []
        for line in AlarmLog(self.path, self.attrs.get("alarm_bytes", 0)).lines():
            try:
                change = msgspec.json.decode(line)
            except msgspec.DecodeError:
                raise InputError(f"{self.path / layout.ALARMS} is damaged; move it away") from None
            if low is not None and change["time"] < low / SECOND:
                before[change["name"]] = change
            elif high is None or change["time"] <= high / SECOND:
                within.append(change)
        earlier = (own for own in before.values() if own.get("reason") != "removed")
        return [*sorted(earlier, key=lambda own: own["number"]), *within]

    def virtual_places(self) -> Mapping[str, Place]:
        """The virtual sensors of the stream that last opened the store."""
        if not (path := self.path / layout.VIRTUAL).exists():
            return {}
        try:
            return msgspec.convert(json.loads(path.read_bytes()), dict[str, dict[str, float | str]])
        except (ValueError, msgspec.ValidationError):
            raise InputError(f"{path} is damaged; delete it, or pass --config") from None

    def fields(self, rows: Ints) -> Floats:
        """Recomputed, so also where retention has freed them."""
        return self.tracker.fields(self._solved(rows))

    def std(self, rows: Ints) -> Floats:
        return stds(self.rows(rows), self.tracker)

    def span(self, start: str | None, end: str | None, most: int | None = None) -> Ints:
        """The rows from `--from` to `--to`, both included; or the last `most` of them."""
        low, high = bounds(start, end)
        found, most = list[Ints](), most or self.length
        for first, times in self._times():
            found.append(first + np.flatnonzero((low <= times) & (times <= high)))
            if sum(map(len, found)) >= most:
                break
        if not any(map(len, found)):
            raise InputError(f"{self.path} has no frames in that span; it holds {self.describe()}")
        return np.concatenate(found[::-1])[-most:]

    def in_order(self, low: int, high: int, before: int) -> tuple[Ints, Ints, int]:
        """Rows and times from `low` to `high`, after up to so many `before`; and how many."""
        within, earlier = [], np.empty((2, 0), np.int64)
        for first, times in self._times():
            block = np.stack([first + np.arange(len(times)), times])
            within.append(block[:, (low <= times) & (times <= high)])
            earlier = np.hstack([block[:, times < low], earlier])
            earlier = earlier[:, np.argsort(earlier[1], kind="stable")[-before:]]
        found = np.hstack([earlier, *reversed(within)])
        rows, times = found[:, np.argsort(found[1], kind="stable")]
        return rows, times, earlier.shape[1]

    def nearest(self, time: int) -> int:
        gaps = ((first, np.abs(times.astype(float) - time)) for first, times in self._times())
        return min((gap.min(), first + int(gap.argmin())) for first, gap in gaps)[1]

    def describe(self) -> str:
        if not self.length:
            return "no frames"
        times = self.read("time", np.unique([0, self.length - 1])).tolist()
        return f"{self.length} frames from {format_time(times[0])} to {format_time(times[-1])}"

    def _solved(self, rows: Ints) -> _Solved:
        return _Solved(*(self.column(name, rows) for name in _Solved._fields))

    def _times(self) -> Iterator[tuple[int, Ints]]:
        """In blocks, the last one first. Times need not ascend, so they cannot be bisected."""
        for first in reversed(range(0, self.length, _SCAN_ROWS)):
            yield first, np.asarray(self._array("time")[first : first + _SCAN_ROWS])

    def _array(self, name: str) -> "zarr.Array[Any]":
        array = self._group[name]
        assert isinstance(array, zarr.Array)
        return array

    @cached_property
    def tracker(self) -> Tracker:
        return Tracker(self.model, self.sensors, **self.tuning)
