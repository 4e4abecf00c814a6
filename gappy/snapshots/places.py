"""The geometry of a labelled array: its coordinates, and a mesh's cells."""

import re
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from ..arrays import Floats, Ints
from ..errors import InputError
from ..geometry import RESERVED_NAMES, Coordinate, Geometry
from ..terminal.console import log
from .dimensions import coordinate_rank

_KEPT_ATTRS = ("units", "long_name", "standard_name", "axis", "positive")


def kept_attrs(attrs: dict[Any, Any]) -> dict[str, str]:
    return {name: str(attrs[name]) for name in _KEPT_ATTRS if name in attrs}


def geometry_of(
    dataset: xr.Dataset, array: xr.DataArray, space: tuple[str, ...], path: Path
) -> Geometry:
    def free(name: object) -> str:
        return f"space_{name}" if str(name).lower() in RESERVED_NAMES else str(name)

    coordinates = {}
    for name, values in array.coords.items():
        if values.ndim and set(values.dims) <= set(space) and values.dtype.kind in "fiu":
            own = [dim for dim in space if dim in values.dims]
            coordinates[free(name)] = Coordinate(
                tuple(map(free, own)), values.transpose(*own).values, kept_attrs(values.attrs)
            )
    dims, shape = tuple(map(free, space)), tuple(array.sizes[dim] for dim in space)
    on_grid = all(dim in coordinates for dim in dims) and len(dims) > 1
    axes = [] if on_grid else _spanning_axes(coordinates, dims)
    if len(axes) < len(dims):
        axes = _map_axes(coordinates, dims)
        mapped = coordinates[axes[0]].dims if axes else ()
        for dim, size in zip(dims[::-1], shape[::-1], strict=True):
            if dim in mapped:
                continue
            along = [name for name, c in coordinates.items() if c.dims == (dim,)]
            axes.append(dim if dim in along or not along else along[0])
            if not along:
                _say_indices(dataset, array, dim, path)
                coordinates[dim] = Coordinate((dim,), np.arange(size))
    ranks = {name: coordinate_rank(name, coordinates[name].attrs) for name in axes}
    axes.sort(key=lambda name: 3 if (rank := ranks[name]) is None else rank)

    cells = None
    if any(len(coordinates[axis].dims) > 1 for axis in axes):
        cells = _grid_simplices(shape)
    if len(dims) == 1 and len(axes) > 1:
        cells = _cells(dataset, space[0], np.column_stack([coordinates[a].values for a in axes]))
    geometry = Geometry(dims, np.ones(shape, bool), coordinates, tuple(axes), cells)
    for axis in axes:
        ticks = coordinates[axis].values
        if not np.isfinite(ticks).all() or (geometry.is_grid and len(set(ticks)) < len(ticks)):
            raise InputError(f"{path}: the coordinate {axis} has missing or repeated values")
    return geometry


def _map_axes(coordinates: dict[str, Coordinate], dims: tuple[str, ...]) -> list[str]:
    """Those of a curved grid or of a mesh's nodes, with levels above them; or none."""
    if len(dims) == 3:
        axes = _spanning_axes(coordinates, dims[-2:])
        return axes[:2] if len(axes) > 1 else []
    for dim in dims[::-1] if len(dims) == 2 else ():
        axes = _spanning_axes(coordinates, (dim,))[:2]
        is_plan = {coordinate_rank(name, coordinates[name].attrs) for name in axes} == {0, 1}
        # Along a transect, one coordinate keeps its direction and tells the stations apart.
        turns = (np.ptp(np.sign(np.diff(coordinates[name].values.astype(float)))) for name in axes)
        if is_plan and all(turns):
            return axes
    return []


def _say_indices(dataset: xr.Dataset, array: xr.DataArray, dim: str, path: Path) -> None:
    unused = [
        str(name)
        for name, own in dataset.variables.items()
        if dim in own.dims and own.ndim < array.ndim and own.dtype.kind == "f"
    ]
    event = "no coordinate, so positions are indices"
    if unused:
        remedy = "if one of these is the coordinate, rename it x, y, z, lon or lat"
        log.warning(event, file=str(path), dim=dim, remedy=remedy, variables=unused[:10])
    else:
        log.info(event, file=str(path), dim=dim)


def _grid_simplices(shape: tuple[int, ...]) -> Ints:
    """A curved grid's cells, each cut along its diagonal. They bound it, as no hull would."""
    numbers = np.arange(np.prod(shape)).reshape(shape)
    origins, strides = numbers[(slice(-1),) * len(shape)].ravel(), numbers.strides
    ways = [np.cumsum([0, *way]) // numbers.itemsize for way in permutations(strides)]
    return np.asarray((origins[:, None, None] + np.array(ways)).reshape(-1, len(shape) + 1))


def _spanning_axes(coordinates: dict[str, Coordinate], dims: tuple[str, ...]) -> list[str]:
    """The coordinates along every dimension that place the nodes of a mesh or a curved grid."""
    names = [
        name
        for name, c in coordinates.items()
        if c.dims == dims and name not in dims and np.ptp(c.values) != 0
    ]
    by_rank: dict[int, str] = {}
    for name in sorted(names, key=lambda name: name.lower() not in ("x", "y", "z")):
        if (rank := coordinate_rank(name, coordinates[name].attrs)) is not None:
            by_rank.setdefault(rank, name)
    if not by_rank:
        return names if len(names) <= 3 else []
    if len(by_rank) == 3 and not by_rank[2].lower().endswith("z"):
        # A depth or a height with one value at each place describes the ground.
        plan = np.column_stack([coordinates[by_rank[rank]].values.ravel() for rank in (0, 1)])
        if len(np.unique(plan, axis=0)) == len(plan):
            del by_rank[2]
    return list(by_rank.values())


def _cells(dataset: xr.Dataset, node_dim: str, positions: Floats) -> Ints | None:
    """Of the tables that could list cells, that with the smallest; others may list neighbours."""
    found: dict[object, list[xr.Variable]] = {}  # the blocks of a mesh differ only by a number
    for name, table in dataset.variables.items():
        is_whole = np.dtype(table.encoding.get("dtype", table.dtype)).kind in "iu"
        if is_whole and table.ndim == 2 and node_dim not in table.dims:
            for turned in (table, table.T):
                if turned.shape[1] in (4, positions.shape[1] + 1):
                    key = re.sub(r"\d+$", "", str(name)), turned.shape[1], turned is table
                    found.setdefault(key, []).append(turned)
    sizes = {
        float(np.ptp(positions[cells], axis=1).mean()): cells
        for tables in found.values()
        if (cells := _simplices(tables, *positions.shape)) is not None
    }
    return sizes[min(sizes)] if sizes else None


def _simplices(tables: list[xr.Variable], nodes: int, axes: int) -> Ints | None:
    """A quadrilateral gives two triangles, unless a fill value stands for its fourth corner."""
    numbers = np.vstack([table.values for table in tables], dtype=float)
    numbers -= int(tables[0].attrs.get("start_index", (numbers == nodes).any()))
    if numbers.shape[1] > axes + 1:
        numbers = np.vstack([numbers[:, :3], numbers[:, [0, 2, 3]]])
    cells = numbers[(numbers >= 0).all(axis=1)].astype(np.int64)
    return cells if len(np.unique(cells)) > nodes / 2 and cells.max() < nodes else None
