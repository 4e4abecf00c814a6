"""Records of a store that only gappyd reads, in plain files that grow as the columns do."""

import os
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gappy.arrays import Array

from . import files
from .layout import PRIVATE
from .location import Location


class Ledger(NamedTuple):
    key: str
    dtype: np.dtype[np.generic]

    def write(self, store: Path, start: int, records: Array) -> None:
        """They are on disk when this returns. The root's metadata says how many count."""
        path = store / self.key
        is_new = not path.exists()
        with files.descriptor(path, os.O_WRONLY | os.O_CREAT) as handle:
            content = np.asarray(records, self.dtype).tobytes()
            files.write_at(handle, content, start * self.dtype.itemsize)
            os.fsync(handle)
        if is_new or not start:
            files.sync(path.parent)

    def found(self, store: Location, start: int, stop: int) -> Array:
        """As many of those records as the file has."""
        size, content = self.dtype.itemsize, memoryview(b"")
        if start < stop:
            with suppress(FileNotFoundError):
                content = memoryview(store.read(self.key, start * size, stop * size))
        return np.frombuffer(content, self.dtype, len(content) // size).copy()

    def read(self, store: Location, start: int, stop: int) -> Array:
        """What was never written is 0."""
        found = self.found(store, start, stop)
        return np.concatenate([found, np.zeros(stop - start - len(found), self.dtype)])


# Readings for frames that were solved without them, in the order of their arrival. A `sensor` is a
# column of the store's `readings`.
LATE = Ledger(
    f"{PRIVATE}/late-readings",
    np.dtype([("time", "<i8"), ("sensor", "<i8"), ("value", "<f8"), ("until", "<i8")]),
)

# One for each row: the digest of its frame's content as it was sent, or zeros.
DIGESTS = Ledger(f"{PRIVATE}/digests", np.dtype("V8"))

# One for each full block of rows: its lowest and highest time and number.
BOUNDS = Ledger(f"{PRIVATE}/bounds", np.dtype([("time", "<i8", 2), ("seq", "<i8", 2)]))


def of_sensors(late: Array, columns: list[int] | None) -> Array:
    """Those late readings that are of some of the store's columns, numbered as in that list."""
    if columns is None:
        return late
    own = late[np.isin(late["sensor"], columns)]
    order = np.argsort(columns)
    own["sensor"] = order[np.searchsorted(columns, own["sensor"], sorter=order)]
    return own
