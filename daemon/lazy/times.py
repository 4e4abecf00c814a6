"""An index that selects by time without loading all times, in whatever order those are."""

from collections.abc import Hashable, Mapping, Sequence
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
    lazy = TimeIndex(snapshot, rows)
    times = lazy.to_pandas_index() if len(rows) <= _LOADED else None
    is_plain = times is not None and times.is_monotonic_increasing and times.is_unique
    return PandasIndex(times, "time") if is_plain else lazy


class TimeIndex(xr.Index):
    """A span comes in order of time, and of frames that share a time the last is the nearest."""

    def __init__(
        self, snapshot: Snapshot, rows: range, name: Hashable = "time", dim: Hashable = "time"
    ) -> None:
        self._snapshot, self._rows, self._name, self._dim = snapshot, rows, name, dim

    def create_variables(
        self, variables: Mapping[Any, xr.Variable] | None = None
    ) -> dict[Hashable, xr.Variable]:
        key = BasicIndexer((slice(self._rows.start, self._rows.stop),))
        return {
            self._name: xr.Variable(
                self._dim, LazilyIndexedArray(Column(self._snapshot, "time"), key)
            )
        }

    def to_pandas_index(self) -> Any:
        return self._loaded(np.array(self._rows, int)).index

    def equals(self, other: xr.Index, *, exclude: object = None) -> bool:
        return vars(other) == vars(self) or self.to_pandas_index().equals(other.to_pandas_index())

    def isel(self, indexers: Mapping[Any, Any]) -> xr.Index | None:
        key, rows = indexers[self._dim], self._rows
        if isinstance(key, xr.Variable):
            key = key.values if key.dims == (self._dim,) else 0
        if isinstance(key, slice):
            if (own := rows[key]).step == 1 and len(own) > _LOADED:
                return TimeIndex(self._snapshot, own, self._name, self._dim)
        elif np.ndim(key) != 1:
            return None
        elif np.asarray(key).dtype == bool:
            key = np.flatnonzero(key)
        return self._loaded(rows.start + positions(key, len(rows)))

    def sel(
        self, labels: dict[Any, Any], method: str | None = None, tolerance: Any = None
    ) -> IndexSelResult:
        label, first = labels[self._name], self._rows.start
        stretch = Stretch(self._snapshot.reader.table, first, self._rows.stop)
        if isinstance(label, slice):
            if method or tolerance or (label.step or 1) < 0:
                raise NotImplementedError("a slice of times goes forwards, with no method")
            low = -_LIMIT if label.start is None else _ends(label.start)[0]
            high = _LIMIT if label.stop is None else _ends(label.stop)[1]
            if (run := stretch.run(low, high)) is not None:
                return self._chose(slice(run.start - first, run.stop - first, label.step))
            return self._chose(stretch.in_order(low, high, 0)[0][:: label.step] - first)
        if np.asarray(label).dtype == bool:
            return self._chose(label)
        near = _near(stretch, label, method)
        chosen = self._loaded(near).sel(labels, method, tolerance).dim_indexers[self._dim]
        if isinstance(chosen, xr.DataArray | xr.Variable):
            return self._chose(chosen.copy(data=near[chosen.values] - first))
        return self._chose(near[chosen] - first)

    def rename(
        self, name_dict: Mapping[Any, Hashable], dims_dict: Mapping[Any, Hashable]
    ) -> "TimeIndex":
        name, dim = name_dict.get(self._name, self._name), dims_dict.get(self._dim, self._dim)
        return TimeIndex(self._snapshot, self._rows, name, dim)

    @classmethod
    def concat(cls, indexes: Sequence["TimeIndex"], dim: Hashable, positions: Any = None) -> Any:
        loaded = [own._loaded(np.array(own._rows, int)) for own in indexes]
        return PandasIndex.concat(loaded, dim, positions)

    def __repr__(self) -> str:
        return f"TimeIndex({len(self._rows)} frames)"

    def _chose(self, indexer: Any) -> IndexSelResult:
        return IndexSelResult({self._dim: indexer})

    def _loaded(self, rows: Ints) -> PandasIndex:
        times = self._snapshot.reader.table.read("time", rows).view("datetime64[ns]")
        return PandasIndex(pd.Index(times, name=self._name), self._dim)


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
    if isinstance(label, int | float | np.number) and not isinstance(label, np.timedelta64):
        raise TypeError(f"{label} is not a time; give text in ISO 8601, or a datetime")
    start = pd.Timestamp(str(label) if isinstance(label, str) else label).as_unit("ns")
    if not isinstance(label, str):
        return start.value, start.value
    period = pd.Period(str(label))
    return start.value, start.value + ((period + 1).start_time - period.start_time).value - 1
