"""NetCDF, by the CF conventions."""

from collections.abc import Iterable
from contextlib import closing
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np

from ..ingest.rows import Rows
from ..store import layout
from . import labelled
from .contents import Contents

_TIME = {"units": "microseconds since 1970-01-01", "standard_name": "time"}  # cftime's finest


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    fixed = contents.schema.coordinates(contents.model)
    fixed.assign_attrs(Conventions="CF-1.11").to_netcdf(draft, engine="netcdf4")
    with closing(netCDF4.Dataset(draft, "a")) as file:
        arrays = {
            name: _create(file, name, variable, contents.frames)
            for name, variable in labelled.variables(contents).items()
        }
        for name, rows, values in labelled.parts(contents, blocks):
            arrays[name][rows] = values // 1000 if name == "time" else values


def _create(file: netCDF4.Dataset, name: str, variable: layout.Variable, frames: int) -> Any:
    sizes = {"time": frames, **variable.sizes}
    for dim in sizes.keys() - file.dimensions.keys():
        file.createDimension(dim, sizes[dim])
    attrs = variable.attrs | (_TIME if name == "time" else {})
    for flags in attrs.keys() & {"flag_masks", "flag_values"}:
        attrs[flags] = np.array(attrs[flags], variable.dtype)
    attrs.pop("sensor_ids", None)
    fill = np.nan if "f" in variable.dtype else False
    array = file.createVariable(name, variable.dtype, tuple(sizes), fill_value=fill)
    array.setncatts(attrs)
    return array
