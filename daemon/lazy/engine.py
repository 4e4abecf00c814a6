"""`xarray.open_dataset(store, engine="gappy")`. xarray imports every engine, so it is light."""

import warnings
from collections.abc import Iterable
from os import PathLike
from typing import Any

import xarray as xr
from xarray.backends import BackendEntrypoint


class Engine(BackendEntrypoint):
    description = "A gappyd store or its archive, with every field computed on demand"
    open_dataset_parameters = ("filename_or_obj", "drop_variables", "root")

    def open_dataset(  # type: ignore[override]  # xarray passes any keywords on
        self,
        filename_or_obj: str | PathLike[str],
        *,
        drop_variables: str | Iterable[str] | None = None,
        root: bytes | None = None,
    ) -> xr.Dataset:
        """`root` is the store's metadata, if that has been read already."""
        from .dataset import dataset_of
        from .snapshot import Snapshot

        found = dataset_of(Snapshot.of(filename_or_obj, root))
        return found.drop_vars(drop_variables or (), errors="ignore")


def open_store(store: str | PathLike[str], chunks: Any = None) -> xr.Dataset:
    """A store, or its archive's URL, as it stands now. Every row has its field, kept or not.

    A field is computed when it is read, at the chosen points alone, by the model that made the
    row. `chunks` is as for `xarray.open_dataset`, and gives Dask arrays.
    """
    from .snapshot import Snapshot

    # With the root among the arguments, Dask tells a store from what it later grows into.
    root = Snapshot.of(store).root
    with warnings.catch_warnings():  # what is computed has no chunks that others could cut
        warnings.filterwarnings("ignore", "The specified chunks separate")
        return xr.open_dataset(store, engine=Engine, chunks=chunks, root=root)
