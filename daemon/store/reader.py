"""Reading a store as it stood when it was opened, without loading all its times."""

from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from gappy.arrays import Array, Floats, Ints
from gappy.errors import InputError
from gappy.formats.model_file import load
from gappy.formats.sensors import read_sensors
from gappy.formats.times import format_time, time_option
from gappy.solver.state import Health
from gappy.tracker import Tracker

from . import layout
from .metadata import read_root

_SCAN_ROWS = 1 << 20


class StoreReader:
    def __init__(self, path: Path) -> None:
        self.path, self.attrs = path, read_root(path)["attributes"]
        self._group = zarr.open_group(path, mode="r", use_consolidated=True)
        self.model = load(path / layout.MODEL)
        self.sensors = read_sensors(path / layout.SENSORS)
        self.length: int = self._array("time").shape[0]

    def read(self, name: str, rows: Ints) -> Array:
        """`rows` ascend."""
        array = self._array(name)
        if rows[-1] - rows[0] + 1 == len(rows):
            return np.asarray(array[int(rows[0]) : int(rows[-1]) + 1])
        return np.asarray(array.oindex[rows.astype(np.intp)])

    def fields(self, rows: Ints) -> Floats:
        """Recomputed from the latents, so also where retention has freed them."""
        return self.model.decode(self.read("latent", rows))

    def std(self, rows: Ints) -> Floats:
        used = self.read("health", rows) == Health.OK
        frames = zip(self.read("latent", rows), used, self.read("error", rows), strict=True)
        return np.stack([self._tracker.std(*frame) for frame in frames])

    def span(self, start: str | None, end: str | None) -> Ints:
        """The rows from `--from` to `--to`, both included."""
        low = -(2**63) if start is None else time_option("--from", start)
        high = 2**63 - 1 if end is None else time_option("--to", end)
        found = [first + np.flatnonzero((low <= t) & (t <= high)) for first, t in self._times()]
        if not any(map(len, found)):
            raise InputError(f"{self.path} has no frames in that span; it holds {self.describe()}")
        return np.concatenate(found)

    def nearest(self, time: int) -> int:
        gaps = ((first, np.abs(times.astype(float) - time)) for first, times in self._times())
        return min((gap.min(), first + int(gap.argmin())) for first, gap in gaps)[1]

    def describe(self) -> str:
        if not self.length:
            return "no frames"
        times = self.read("time", np.unique([0, self.length - 1])).tolist()
        return f"{self.length} frames from {format_time(times[0])} to {format_time(times[-1])}"

    def _times(self) -> Iterator[tuple[int, Ints]]:
        """Times are stored as they came, so they need not ascend and cannot be bisected."""
        for first in range(0, self.length, _SCAN_ROWS):
            yield first, np.asarray(self._array("time")[first : first + _SCAN_ROWS])

    def _array(self, name: str) -> "zarr.Array[Any]":
        array = self._group[name]
        assert isinstance(array, zarr.Array)
        return array

    @cached_property
    def _tracker(self) -> Tracker:
        return Tracker(self.model, self.sensors, self.attrs.get("noise_std", 0.0))
