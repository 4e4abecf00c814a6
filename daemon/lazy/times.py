"""An index that selects by time without loading all times, in whatever order those are."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from xarray.core.indexing import BasicIndexer, IndexSelResult, LazilyIndexedArray
from xarray.indexes import PandasIndex

from gappy.arrays import Ints

from ..store.searching import Stretch
from .arrays import Column, positions
from .snapshot import Snapshot

_LOADED = 1 << 16  # so few times in order get xarray's own index, with which all else works too
_LIMIT = 2**63 - 2


def index_of(snapshot: Snapshot, rows: range) -> xr.Index:
    if len(rows) <= _LOADED:
        loaded = _loaded(snapshot, np.array(rows, int))
        if loaded.index.is_monotonic_increasing and loaded.index.is_unique:
            return loaded
    return TimeIndex(snapshot, rows)


class TimeIndex(xr.Index):
    """A span comes in order of time, and of frames that share a time the last is the nearest."""

    def __init__(self, snapshot: Snapshot, rows: range) -> None:
        self._snapshot, self._rows = snapshot, rows

    def create_variables(
        self, variables: Mapping[Any, xr.Variable] | None = None
    ) -> dict[Hashable, xr.Variable]:
        key = BasicIndexer((slice(self._rows.start, self._rows.stop),))
        return {
            "time": xr.Variable("time", LazilyIndexedArray(Column(self._snapshot, "time"), key))
        }

    def to_pandas_index(self) -> Any:
        return _loaded(self._snapshot, np.array(self._rows, int)).index

    def equals(self, other: xr.Index, *, exclude: object = None) -> bool:
        return vars(other) == vars(self) or self.to_pandas_index().equals(other.to_pandas_index())

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        key, rows = indexers["time"], self._rows
        if isinstance(key, xr.Variable):
            key = key.values if key.dims == ("time",) else 0
        if isinstance(key, slice):
            if (own := rows[key]).step == 1 and len(own) > _LOADED:
                return TimeIndex(self._snapshot, own)
        elif np.ndim(key) != 1:
            return None
        elif np.asarray(key).dtype == bool:
            key = np.flatnonzero(key)
        return _loaded(self._snapshot, rows.start + positions(key, len(rows)))

    def sel(
        self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None
    ) -> IndexSelResult:
        label, first = labels["time"], self._rows.start
        stretch = Stretch(self._snapshot.reader.table, first, self._rows.stop)
        if isinstance(label, slice):
            if method or tolerance:
                raise NotImplementedError("a slice of times takes no method or tolerance")
            low = -_LIMIT if label.start is None else _ends(label.start)[0]
            high = _LIMIT if label.stop is None else _ends(label.stop)[1]
            found = stretch.in_order(low, high, 0)[0][:: label.step] - first
            is_run = len(found) and (np.diff(found) == 1).all()
            return IndexSelResult({"time": slice(found[0], found[-1] + 1) if is_run else found})
        if np.asarray(label).dtype == bool:
            return IndexSelResult({"time": label})
        near = _near(stretch, label, method)
        chosen = _loaded(self._snapshot, near).sel(labels, method, tolerance).dim_indexers["time"]
        if isinstance(chosen, xr.DataArray | xr.Variable):
            return IndexSelResult({"time": chosen.copy(data=near[chosen.values] - first)})
        return IndexSelResult({"time": near[chosen] - first})

    def __repr__(self) -> str:
        return f"TimeIndex({len(self._rows)} frames)"


def _near(stretch: Stretch, label: Any, method: str | None) -> Ints:
    """The rows that a label could select and their neighbours, in order of time."""
    is_one = np.ndim(label) == 0 and not isinstance(label, xr.DataArray | xr.Variable)
    labels = [label] if is_one else list(np.asarray(label).ravel())
    found: list[Ints] = [np.arange(0)]
    for low, high in map(_ends, labels):
        high = high if is_one and not method else low
        found += [stretch.latest(low - 1), stretch.within(low, high), stretch.earliest(high + 1)]
    rows = np.unique(np.concatenate(found))
    times = stretch.table.read("time", rows)
    if is_one and not method:
        return rows[np.argsort(times, kind="stable")]
    return rows[::-1][np.unique(times[::-1], return_index=True)[1]]


def _ends(label: Any) -> tuple[int, int]:
    """The first and last nanosecond. As in pandas, a text stands for all of its day or second."""
    if isinstance(label, xr.DataArray | xr.Variable):
        label = label.values[()]
    start = pd.Timestamp(str(label) if isinstance(label, str) else label).as_unit("ns")
    if not isinstance(label, str):
        return start.value, start.value
    period = pd.Period(str(label))
    return start.value, start.value + ((period + 1).start_time - period.start_time).value - 1


def _loaded(snapshot: Snapshot, rows: Ints) -> PandasIndex:
    return PandasIndex(snapshot.reader.table.read("time", rows).view("datetime64[ns]"), "time")
