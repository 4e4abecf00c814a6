"""A store's coordinates, which do not grow, as Zarr reads them. It may lie anywhere."""

from typing import Any

import xarray as xr
import zarr
from zarr.core.buffer import Buffer, cpu
from zarr.storage import MemoryStore

from .layout import METADATA
from .metadata import Root
from .table import Table


class _Files(dict[str, Buffer]):
    """Each is fetched when it is asked for. The root is the table's own, whatever came since."""

    def __init__(self, table: Table) -> None:
        root = Root(table.attrs, table.arrays, table.length).encode()
        super().__init__({METADATA: cpu.Buffer.from_bytes(root)})
        self._store = table.store

    def __missing__(self, key: str) -> Buffer:
        try:
            return cpu.Buffer.from_bytes(bytes(self._store.read(key)))
        except (FileNotFoundError, NotADirectoryError):
            raise KeyError(key) from None


def group_of(table: Table) -> Any:
    store = MemoryStore(_Files(table), read_only=True)
    return zarr.open_group(store, mode="r", zarr_format=3, use_consolidated=True)


def coordinates_of(table: Table) -> xr.Dataset:
    store, growing = MemoryStore(_Files(table), read_only=True), list(table.arrays.growing)
    found: xr.Dataset = xr.open_zarr(
        store, chunks=None, zarr_format=3, consolidated=True, drop_variables=growing
    )
    return found.set_coords(list(found.data_vars)).load().drop_encoding()
