"""A store's variables as arrays that xarray indexes before anything is read."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from xarray.backends import BackendArray
from xarray.core import indexing

from gappy.arrays import Array, Ints
from gappy.tracker.picking import Picker

from ..store import layout
from .snapshot import Snapshot

_VALUES = 4 << 20  # computed at a time
_MOST_ROWS = 1 << 16  # read at a time


class _Lazy(BackendArray, ABC):
    def __init__(self, snapshot: Snapshot, name: str) -> None:
        table = snapshot.reader.table
        chunks = table.arrays.growing[name]
        self._snapshot, self._name = snapshot, name
        self.shape = table.length, *chunks.shape
        self.dtype: Any = np.dtype("datetime64[ns]") if name == "time" else chunks.dtype

    def __getitem__(self, key: Any) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._pick)

    def _pick(self, key: tuple[Any, ...]) -> Array:
        rows, *others = axes = list(map(positions, key, self.shape))
        found = np.empty(tuple(map(len, axes)), self.dtype)
        if found.size:
            self._fill(found, rows, others)
        single = (axis for axis, own in enumerate(key) if isinstance(own, int | np.integer))
        return found.squeeze(tuple(single))

    @abstractmethod
    def _fill(self, found: Array, rows: Ints, others: list[Ints]) -> None: ...


class Column(_Lazy):
    """As it is stored."""

    def _fill(self, found: Array, rows: Ints, others: list[Ints]) -> None:
        table = self._snapshot.reader.table
        for first in range(0, len(rows), _MOST_ROWS):
            part = table.read(self._name, rows[first : first + _MOST_ROWS])
            found[first : first + _MOST_ROWS] = (
                part.take(others[0], axis=1) if others else part
            ).view(self.dtype)


class Field(_Lazy):
    """Always computed, so it is the same whether it was stored, rounded, freed or lost."""

    def _fill(self, found: Array, rows: Ints, others: list[Ints]) -> None:
        cells = np.ravel_multi_index(np.ix_(*others), self.shape[1:]).ravel()
        flat, first, pickers = found.reshape(len(rows), -1), 0, dict[int, Picker]()
        step = int(np.clip(_VALUES // len(cells), 1, _MOST_ROWS))
        for era, own in self._snapshot.reader.by_era(rows):
            if era.number not in pickers:
                number = layout.names(era.model, "field").index(self._name)
                pickers[era.number] = Picker(era.model, era.discrepancy, number, cells)
            for part in np.split(own, range(step, len(own), step)):
                flat[first : (first := first + len(part))] = pickers[era.number](era.solved(part))


def positions(key: Any, size: int) -> Ints:
    """Along one axis, for a number, a slice or an array."""
    if isinstance(key, slice):
        return np.arange(*key.indices(size))
    found = np.atleast_1d(key).astype(np.int64)
    if found.size and not -size <= found.min() <= found.max() < size:
        raise IndexError(f"an index is out of bounds for an axis of size {size}")
    return np.where(found < 0, found + size, found)
