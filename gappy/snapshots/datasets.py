"""Labelled arrays as other programs write them: which are coordinates, and which are fields."""

import re
from typing import NamedTuple

import numpy as np
import xarray as xr
from xarray.conventions import encode_cf_variable

from ..errors import InputError
from .dimensions import axis_rank, coordinate_rank, names_time
from .runs import Timing

_MAP_NAME = re.compile(
    r"[xy](_(rho|u|v|psi))?|(\w+_|[a-z]|geo)?(long?|lat|longitude|latitude)(_[a-z]{1,3})?",
    re.IGNORECASE,
)
_COMPONENT_NAME = re.compile(r"(\w+_)?(comp(onent)?s?|vec(tor)?|n?dim|direction|xyz?|axis)", re.I)
_POSITION_TABLES = ("coordinates", "coords", "coord", "points", "nodes", "vertices")


class Arrays(NamedTuple):
    """Labelled arrays, with their values still on disk, and the roles as `Selection` names them."""

    dataset: xr.Dataset
    time_dim: str | None
    run_dim: str | None
    timing: Timing = Timing.FILE


def adopt_dataset(data: object) -> xr.Dataset:
    """An xarray object as it would come from a file: with its times as numbers."""
    if isinstance(data, xr.DataArray):
        data = data.to_dataset(name=data.name or "field")
    if not isinstance(data, xr.Dataset):
        raise InputError(
            f"snapshots are a path or an xarray object, not a {type(data).__name__}; give several "
            'as separate arguments, and wrap an array as DataArray(array, dims=("time", "x"))'
        )
    times = {n: v for n, v in data.variables.items() if v.dtype.kind in "MmO" and v.ndim <= 2}
    numbers = {name: encode_cf_variable(own.to_base_variable()) for name, own in times.items()}
    return data.assign_coords(numbers)


def with_coordinates(dataset: xr.Dataset, field: str | None) -> xr.Dataset:
    """Positions and times that were saved as plain variables become coordinates; `field` never."""
    for name in _POSITION_TABLES:
        table = dataset.variables.get(name)
        if table is not None and table.ndim == 2 and table.shape[1] <= 3 and "x" not in dataset:
            columns = zip("xyz", table.values.T, strict=False)
            dataset = dataset.drop_vars(name).assign({a: (table.dims[0], c) for a, c in columns})
    dataset = dataset.assign(_components(dataset))
    plain = {str(name): values for name, values in dataset.data_vars.items() if name != field}
    dataset = dataset.set_coords([name for name in plain if _is_coordinate(name, plain[name])])
    return dataset.assign_coords(_fixed_maps(dataset))


def _fixed_maps(dataset: xr.Dataset) -> dict[str, xr.Variable]:
    """WRF repeats its latitudes and longitudes at every time."""
    found = {}
    for name, values in dataset.coords.items():
        if values.ndim == 3 and names_time(dim := values.dims[0]) and _is_map(str(name), values):
            first, last = (values.variable.isel({dim: end}).load() for end in (0, -1))
            if not first.equals(last):
                raise InputError(f"{name} moves with {dim}; resample the snapshots onto one grid")
            found[str(name)] = first
    return found


def scalars_of(dataset: xr.Dataset) -> list[str]:
    """Its variables, with each vector's components in its place."""
    return [str(name) for name, array in dataset.data_vars.items() if not _component_dim(array)]


def as_scalars(dataset: xr.Dataset) -> xr.Dataset:
    dataset = dataset.assign(_components(dataset))
    return dataset.drop_vars(dataset.data_vars.keys() - set(scalars_of(dataset)))


def _component_dim(array: xr.DataArray) -> str | None:
    names = (str(dim) for dim, size in array.sizes.items() if 2 <= size <= 3 and array.ndim > 2)
    return next(filter(_COMPONENT_NAME.fullmatch, names), None)


def _components(dataset: xr.Dataset) -> dict[str, xr.DataArray]:
    return {
        f"{name}_{letter}": array.isel({dim: index}, drop=True)
        for name, array in dataset.data_vars.items()
        if (dim := _component_dim(array))
        for index, letter in enumerate("xyz"[: array.sizes[dim]])
        if f"{name}_{letter}" not in dataset.variables
    }


def _is_coordinate(name: str, values: xr.DataArray) -> bool:
    if name.lower() == "time" or " since " in str(values.attrs.get("units", "")):
        return True
    if values.ndim == 1:
        is_date = values.dtype.kind in "SUO" and names_time(name)
        is_place = axis_rank(name) is not None or _is_map(name, values)
        return is_date or is_place or name in ("t", "times", "time_whole")
    is_timed = any(map(names_time, values.dims))
    return values.ndim == 2 + is_timed and _is_map(name, values) and (len(name) > 1 or not is_timed)


def _is_map(name: str, values: xr.DataArray) -> bool:
    is_named = _MAP_NAME.fullmatch(name) and coordinate_rank(name, values.attrs) is not None
    return bool(is_named) or coordinate_rank("", values.attrs) is not None


def valid_range(array: xr.DataArray) -> tuple[float, float]:
    """Outside it a value is missing, by the CF attributes or as an integer's default fill."""
    attrs, encoding = array.attrs, array.encoding
    stored = np.dtype(encoding.get("dtype", float))
    given = [attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)]
    ends = np.ravel(attrs.get("valid_range", given))
    if len(ends) != 2 or ends.dtype.kind not in "fiu":
        return -np.inf, np.inf
    scale, offset = (encoding.get(name, 0.0) for name in ("scale_factor", "add_offset"))
    stated = [attrs[name] for name in ("valid_range", "valid_min", "valid_max") if name in attrs]
    if stored.kind not in "iu" or any(np.asarray(end).dtype.kind == "f" for end in stated):
        return float(ends[0]), float(ends[1])
    low, high = ends.astype(float)
    if "_FillValue" not in encoding and stored.itemsize > 1:
        low = max(low, np.iinfo(stored).min + 2) if stored.kind == "i" else low
        high = min(high, np.iinfo(stored).max - 1) if stored.kind == "u" else high
    low, high = sorted(float(offset + (scale or 1) * end) for end in (low - 0.5, high + 0.5))
    return low, high
