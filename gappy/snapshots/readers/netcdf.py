"""NetCDF and Zarr, through xarray. Groups are read as one dataset."""

import json
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...errors import InputError
from ..datasets import Arrays
from .file import File

NAME = "NetCDF or Zarr"

_ZARR = ("zarr.json", ".zgroup", ".zmetadata")


def recognises(file: File) -> bool:
    if file.path.is_dir():
        return any((file.path / name).exists() for name in _ZARR)
    if not file.is_hdf5:
        return file.head.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05"))
    # NetCDF's library opens plain HDF5 too, and makes up names for the dimensions.
    is_asked = "phony_dim" in f"{file.selection.time_dim}{file.selection.run_dim}"
    has_dimensions = "_NCProperties" in file.hdf5_names or b"_Netcdf4" in file.head
    return has_dimensions or is_asked or not file.hdf5_names


def read(file: File) -> Arrays:
    dataset = _open(file.path, xr.open_dataset)
    check_whole(file)
    if file.path.is_dir() and not _is_consolidated(file.path):  # then its arrays come in any order
        names = sorted(dataset.variables, key=str)
        dataset = xr.Dataset({n: dataset.variables[n] for n in names}).set_coords(dataset.coords)
    if not file.head.startswith(b"CDF") and all(own.ndim < 2 for own in dataset.data_vars.values()):
        dataset = _flattened(_open(file.path, xr.open_groups), file.path)
    return Arrays(dataset, file.selection.time_dim, file.selection.run_dim)


def _is_consolidated(store: Path) -> bool:
    root = store / "zarr.json"
    if root.exists():
        return bool(json.loads(root.read_bytes()).get("consolidated_metadata"))
    return (store / ".zmetadata").exists()


def check_whole(file: File) -> None:
    """NetCDF 3 reads zeros beyond the end of a file."""
    if not file.head.startswith(b"CDF"):
        return
    import netCDF4
    from scipy.io import netcdf_file

    size = file.path.stat().st_size
    try:
        with netCDF4.Dataset(file.path) as dataset:
            needed = sum(own.size * own.dtype.itemsize for own in dataset.variables.values())
        if size < needed:
            raise ValueError(f"its values need {needed} bytes")
        if file.head[3] < 5 and size < 2**31:  # SciPy then maps each variable, to the byte
            with warnings.catch_warnings(action="ignore"):
                netcdf_file(file.path, mmap=True).close()
    except (OSError, ValueError) as error:
        raise InputError(f"{file.path} is cut off or damaged ({error}); copy it again") from None


def _open(path: Path, how: Any) -> Any:
    if not path.is_dir():
        import netCDF4  # noqa: F401 (so that its absence is named)
    try:
        with warnings.catch_warnings(action="ignore"):  # about consolidation and odd attributes
            engine = "zarr" if path.is_dir() else "netcdf4"
            return how(path, engine=engine, decode_times=False, decode_timedelta=False, cache=False)
    except (OSError, ValueError, KeyError, RuntimeError) as error:
        raise InputError(
            f"cannot read snapshots from {path} ({error}); it may be cut off or damaged"
        ) from None


def _flattened(groups: dict[str, xr.Dataset], path: Path) -> xr.Dataset:
    """A name that several groups have takes its group's name before it."""
    uses = Counter(name for group in groups.values() for name in group.data_vars)
    variables: dict[str, xr.Variable] = {}
    for place, group in groups.items():
        for name, values in group.variables.items():
            own = f"{place}/{name}".strip("/").replace("/", "_") if uses[name] > 1 else str(name)
            if own in variables and not np.array_equal(variables[own].values, values.values):
                raise InputError(f"the groups of {path} differ in {name}; save each as a file")
            variables[own] = values
    try:
        coordinates = {name for group in groups.values() for name in group.coords}
        return xr.Dataset(variables).set_coords(coordinates)
    except ValueError as error:
        raise InputError(
            f"the groups of {path} do not fit ({error}); save each as a file"
        ) from None
