"""A store's coordinates, which do not grow, as Zarr reads them. It may lie anywhere."""

from typing import Any

import numpy as np
import xarray as xr
import zarr
from zarr.core.buffer import Buffer, cpu
from zarr.storage import MemoryStore

from gappy.arrays import Array

from .layout import METADATA
from .metadata import Root
from .table import Table


class _Files(dict[str, Buffer]):
    """Each is fetched when it is asked for. The root is the table's own, whatever came since."""

    def __init__(self, table: Table) -> None:
        root = Root(table.attrs, table.arrays, table.length).encode()
        super().__init__({METADATA: cpu.Buffer.from_bytes(root)})
        self._table = table

    def __missing__(self, key: str) -> Buffer:
        try:
            return cpu.Buffer.from_bytes(bytes(self._table.store.read(key)))
        except (FileNotFoundError, NotADirectoryError):
            # Zarr leaves out a chunk of nothing but fill values, which these cannot be.
            name = key.partition("/")[0]
            kind = self._table.arrays.metadata.get(name, {}).get("data_type")
            if name in ("sensor", "centre") or kind in ("float32", "float64"):
                raise self._table.damaged(key) from None
            raise KeyError(key) from None


def values_of(table: Table, name: str) -> Array:
    """Of one coordinate. Raises InputError if it is lost."""
    store = MemoryStore(_Files(table), read_only=True)
    group: Any = zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=True)
    try:
        return np.asarray(group[name][...])
    except (RuntimeError, ValueError, TypeError):  # each codec has its own
        raise table.damaged(name) from None


def coordinates_of(table: Table) -> xr.Dataset:
    store, growing = MemoryStore(_Files(table), read_only=True), list(table.arrays.growing)
    try:
        found: xr.Dataset = xr.open_zarr(
            store, chunks=None, zarr_format=3, consolidated=True, drop_variables=growing
        ).load()
    except (RuntimeError, ValueError, TypeError):
        raise table.damaged("a coordinate") from None
    return found.set_coords(list(found.data_vars)).drop_encoding()
