"""The dataset of a store: that which `xarray.open_zarr` gives, with no field left out."""

import math

import xarray as xr
from xarray.core.indexing import LazilyIndexedArray

from ..store.zarr_view import coordinates_of
from .arrays import Column, Field
from .snapshot import Snapshot
from .times import index_of

_CHUNK_VALUES = 16 << 20  # of Dask's, where the user leaves that open
_KEPT_ATTRS = ("gappy_format", "model_digest", "sensor_digest", "time_scale")


def dataset_of(snapshot: Snapshot) -> xr.Dataset:
    table, variables = snapshot.reader.table, {}
    widest = max(math.prod(own.shape) for own in table.arrays.growing.values())
    rows = 1 << max(_CHUNK_VALUES // widest, 1).bit_length() - 1
    encoding = {"preferred_chunks": {"time": rows}} if rows < table.length else {}
    for name, metadata in table.arrays.metadata.items():
        if name in table.arrays.growing and name != "time":
            array = (Field if name in table.arrays.fields else Column)(snapshot, name)
            attrs = {
                key: own for key, own in metadata["attributes"].items() if key != "coordinates"
            }
            dims = metadata["dimension_names"]
            variables[name] = xr.Variable(dims, LazilyIndexedArray(array), attrs, encoding)
    index = index_of(snapshot, range(table.length))
    times = xr.Coordinates(index.create_variables(), {"time": index})
    attrs = {name: table.attrs[name] for name in _KEPT_ATTRS if name in table.attrs}
    return xr.Dataset(variables, times, attrs).assign_coords(coordinates_of(table).coords)
