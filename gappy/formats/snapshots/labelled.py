"""Snapshots in NetCDF, Zarr or .npy, through xarray."""

import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ...arrays import Floats, Ints
from ...console import log
from ...errors import InputError
from ...geometry import Coordinate, Geometry
from .dimensions import SECONDS, Roles, assign_roles, axis_rank, time_unit
from .runs import Run, Snapshots, Wanted

_KEPT_ATTRS = ("units", "long_name", "standard_name", "axis", "positive")


def read_labelled(
    path: Path, variable: Wanted, time_dim: str | None, run_dim: str | None
) -> Snapshots:
    if path.suffix.lower() == ".npy":
        dataset = _open_npy(path, time_dim, run_dim)
        time_dim, run_dim = (dim if dim in dataset.dims else "none" for dim in ("time", "run"))
    else:
        dataset = _open_dataset(path)
    array = dataset[_choose_variable(dataset, variable, path)]
    roles = assign_roles(array, str(path), time_dim, run_dim)
    unused = [dim for dim in array.dims if dim not in (roles.run, roles.time, *roles.space)]
    array = array.isel(dict.fromkeys(unused, 0))
    clock = _clock(array, roles.time)
    times = _seconds(clock, path)
    if roles.run and roles.time:
        parts = [array.isel({roles.run: index}) for index in range(array.sizes[roles.run])]
        runs = [_run(part, roles.time, roles, times) for part in parts]
    else:
        runs = [_run(array, roles.time or roles.run, roles, times)]
    calendar = clock is not None and " since " in str(clock.attrs.get("units", ""))
    geometry = _geometry(dataset, array, roles, path)
    return Snapshots(str(array.name), _kept(array.attrs), geometry, runs, calendar)


def _open_dataset(path: Path) -> xr.Dataset:
    if not path.is_dir():
        import netCDF4  # noqa: F401 (so that its absence is named)
    try:
        with warnings.catch_warnings(action="ignore"):  # about consolidation and odd attributes
            dataset = xr.open_dataset(
                path,
                engine="zarr" if path.is_dir() else "netcdf4",
                decode_times=False,
                decode_timedelta=False,
                cache=False,
            )
    except (OSError, ValueError, KeyError) as error:
        raise InputError(
            f"cannot read snapshots from {path} ({error}); "
            "expected NetCDF, Zarr, .npy, .pvd or .vtu"
        ) from None
    # Node positions are often saved as plain variables.
    positions = [
        name
        for name, values in dataset.data_vars.items()
        if values.ndim == 1 and axis_rank(name) is not None
    ]
    return dataset.set_coords(positions)


def _open_npy(path: Path, time_dim: str | None, run_dim: str | None) -> xr.Dataset:
    """Its dimensions have no names, so the options count them from 0."""
    try:
        values = np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read {path} as an array of numbers ({error})") from None
    if values.ndim == 4 and time_dim is run_dim is None:
        raise InputError(
            f"{path} has 4 dimensions; pass --run-dim 0 if they are (run, time, y, x), or "
            "--time-dim 0 if they are (time, z, y, x)"
        )
    run_dim = run_dim or ("0" if values.ndim == 5 else "none")
    names = {run_dim: "run", time_dim or ("1" if run_dim == "0" else "0"): "time"}
    numbers = [str(number) for number in range(values.ndim)]
    space = [number for number in numbers if number not in names]
    if not 1 <= len(space) <= 3 or names.keys() - {"none", *numbers}:
        raise InputError(
            f"{path} has shape {values.shape}; it needs a time and 1 to 3 space dimensions, and "
            f"--time-dim and --run-dim take none or a number from 0 to {values.ndim - 1}"
        )
    names |= dict(zip(space, "zyx"[-len(space) :], strict=True))
    dims = [names[number] for number in numbers]
    log.info("dimensions assumed", file=str(path), dims=",".join(dims))
    return xr.Dataset({"field": (dims, values)})


def _choose_variable(dataset: xr.Dataset, variable: Wanted, path: Path) -> str:
    numeric = {str(n): a for n, a in dataset.data_vars.items() if a.dtype.kind in "fiu" and a.ndim}
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    fields = {name: array for name, array in numeric.items() if name not in bounds}
    fields = {n: array for n, array in fields.items() if array.dtype.kind == "f"} or fields
    deepest = max((array.ndim for array in fields.values()), default=0)
    return variable.among(
        numeric, [n for n, array in fields.items() if array.ndim == deepest], path
    )


def _clock(array: xr.DataArray, dim: str | None) -> xr.DataArray | None:
    if dim is None:
        return None
    along = [c for c in array.coords.values() if c.dims == (dim,) and c.dtype.kind in "fiu"]
    timed = [c for c in along if time_unit(c) or "time" in str(c.name).lower()]
    own = [c for c in timed if c.name == dim] or timed or [c for c in along if c.name == dim]
    return own[0] if own else xr.DataArray(np.arange(array.sizes[dim]))


def _seconds(clock: xr.DataArray | None, path: Path) -> Floats | None:
    if clock is None:
        return None
    if time_unit(clock) not in SECONDS:
        log.warning("time unit unknown, read as seconds", file=str(path), unit=time_unit(clock))
    seconds: Floats = clock.values.astype(float) * SECONDS.get(time_unit(clock), 1.0)
    # Files of one series may count from different dates.
    since = str(clock.attrs.get("units", "")).partition(" since ")[2]
    try:
        return seconds + (float(np.datetime64(since.strip()[:19], "s").view("i8")) if since else 0)
    except ValueError:
        return seconds


def _run(array: xr.DataArray, along: str | None, roles: Roles, times: Floats | None) -> Run:
    if along is None:
        along = "snapshot"
        array = array.expand_dims(along)
    count = array.sizes[along]
    labels = {
        str(name): np.broadcast_to(coordinate.values.astype(float), count)
        for name, coordinate in array.coords.items()
        if coordinate.dtype.kind in "fiu"
        and coordinate.dims in ((), () if roles.time else (along,))
        and " since " not in str(coordinate.attrs.get("units", ""))
        # A dimension's own whole numbers only count its runs.
        and not (name == roles.run and coordinate.dtype.kind != "f")
    }
    fetch = partial(_fetch, array.variable, along, roles.space)
    return Run(fetch, np.arange(count), times, labels)


def _fetch(array: xr.Variable, along: str, space: tuple[str, ...], indices: Ints) -> Floats:
    adjacent = indices[-1] - indices[0] + 1 == len(indices)
    chosen = slice(indices[0], indices[-1] + 1) if adjacent else indices
    values = array.isel({along: chosen}).load().transpose(along, *space).values
    return values.reshape(len(indices), -1).astype(np.result_type(values, np.float32), copy=False)


def _geometry(dataset: xr.Dataset, array: xr.DataArray, roles: Roles, path: Path) -> Geometry:
    space, coordinates = roles.space, {}
    for name, coordinate in array.coords.items():
        if (
            coordinate.ndim
            and set(coordinate.dims) <= set(space)
            and coordinate.dtype.kind in "fiu"
        ):
            dims = tuple(dim for dim in space if dim in coordinate.dims)
            values = coordinate.transpose(*dims).values
            coordinates[str(name)] = Coordinate(dims, values, _kept(coordinate.attrs))

    # Coordinates that span every space dimension place the nodes of a mesh or a curved grid.
    spanning = [name for name, c in coordinates.items() if c.dims == space and name not in space]
    spanning = [name for name in spanning if axis_rank(name) is not None] or spanning
    on_grid = all(dim in coordinates for dim in space) and len(space) > 1
    if len(space) <= len(spanning) <= 3 and not on_grid:
        axes = [name for name in spanning if np.ptp(coordinates[name].values) > 0]
    else:
        axes = []
        for dim in space[::-1]:
            along = [name for name, c in coordinates.items() if c.dims == (dim,)]
            axes.append(dim if dim in along or not along else along[0])
            coordinates.setdefault(axes[-1], Coordinate((dim,), np.arange(array.sizes[dim])))
    axes.sort(key=lambda name: 3 if (rank := axis_rank(name)) is None else rank)

    shape = tuple(array.sizes[dim] for dim in space)
    cells = _cells(dataset, space, shape[0], len(axes)) if len(space) == 1 else None
    geometry = Geometry(space, np.ones(shape, bool), coordinates, tuple(axes), cells)
    for axis in axes:
        values = coordinates[axis].values
        if not np.isfinite(values).all() or (geometry.is_grid and len(set(values)) < len(values)):
            raise InputError(f"{path}: the coordinate {axis} has missing or repeated values")
    return geometry


def _cells(dataset: xr.Dataset, space: tuple[str, ...], nodes: int, axes: int) -> Ints | None:
    """Triangles or tetrahedra, if the file has a table of node numbers of that shape."""
    for table in dataset.variables.values():
        if (
            table.dtype.kind in "iu"
            and table.shape[1:] == (axes + 1,)
            and space[0] not in table.dims
        ):
            cells = table.values.astype(np.int64)
            cells -= int(table.attrs.get("start_index", cells.max() == nodes))
            if cells.min() >= 0 and cells.max() < nodes:
                return cells
    return None


def _kept(attrs: dict[Any, Any]) -> dict[str, str]:
    return {name: str(attrs[name]) for name in _KEPT_ATTRS if name in attrs}
