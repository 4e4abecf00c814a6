"""Telling which dimension of an array is time, which counts runs, and which are space."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from ..errors import InputError, suggest
from ..formats.times import TIME_UNITS
from ..terminal.console import log

_TIME_NAMES = {"time", "times", "t", "valid_time", "date", "datetime", "step", "timestep", "frame"}
_RUN_NAMES = {"run", "case", "member", "realization", "sample", "simulation", "snapshot", "mu"}
_AXIS_NAMES = (
    {"x", "lon", "longitude", "easting", "rlon", "r", "coordx"},
    {"y", "lat", "latitude", "northing", "rlat", "coordy"},
    {"z", "depth", "height", "altitude", "level", "lev", "coordz"},
)
_NODE_NAMES = {"node", "nodes", "point", "points", "vertex", "cell"}
_OF_WRF_OR_ROMS = re.compile(
    r"(west_east|south_north|bottom_top|soil_layers)(_stag)?|(xi|eta|s)_(rho|u|v|w|psi)"
)
_GEOGRAPHIC = (
    re.compile(r"(x|t|u|geo)long?(_[uvm])?|longitude|degrees?_?e(ast)?", re.IGNORECASE),
    re.compile(r"(x|t|u|geo)lat(_[uvm])?|latitude|degrees?_?n(orth)?", re.IGNORECASE),
)

SECONDS = TIME_UNITS | {"": 1.0}


class Roles(NamedTuple):
    runs: tuple[str, ...]
    time: str | None
    space: tuple[str, ...]


def axis_rank(name: object) -> int | None:
    """0, 1 or 2 for a name that means x, y or z."""
    words = set(str(name).lower().replace("-", "_").split("_"))
    return next((rank for rank, names in enumerate(_AXIS_NAMES) if words & names), None)


def coordinate_rank(name: object, attrs: Mapping[Any, Any]) -> int | None:
    """As `axis_rank`, also where only its units or a weather model's name say so."""
    words = [str(name), *(str(attrs.get(own)) for own in ("units", "standard_name"))]
    ranks = (rank for rank, own in enumerate(_GEOGRAPHIC) if any(map(own.fullmatch, words)))
    return next(ranks, axis_rank(name))


def names_runs(name: str) -> bool:
    return name.lower() in _RUN_NAMES


def names_time(name: object) -> bool:
    return "time" in str(name).lower() or str(name).lower() in _TIME_NAMES


def counts_runs(coordinate: xr.DataArray) -> bool:
    """Whether a dimension's own coordinate only numbers its runs, and is no parameter."""
    is_counter = str(coordinate.name).lower() in _RUN_NAMES - {"mu"}
    return coordinate.dtype.kind != "f" and (is_counter or bool((np.diff(coordinate) == 1).all()))


def with_lone_time(array: xr.DataArray) -> xr.DataArray | None:
    """For a file of one snapshot with its time: an empty stand-in that has time as a dimension."""
    dims = [str(dim) for dim in array.dims]
    lone = [name for name, c in array.coords.items() if not c.ndim and names_time(name)]
    if not lone or any(_is_time(array, dim) or dim.lower() in _RUN_NAMES for dim in dims):
        return None
    empty = xr.DataArray(np.broadcast_to(0, array.shape), array.coords, dims, array.name)
    return empty.expand_dims("time" if "time" in lone else lone[0])


def time_unit(coordinate: xr.DataArray) -> str:
    return str(coordinate.attrs.get("units", "")).strip().lower().partition(" since ")[0]


def assign_roles(array: xr.DataArray, source: str, time: str | None, run: str | None) -> Roles:
    """`time` and `run` are the user's choices: a dimension, "none", or None to find out.

    `run` may also list several, with commas.
    """
    dims, runs = [str(dim) for dim in array.dims], run.split(",") if run else []
    for option, chosen in (("--time-dim", time), *(("--run-dim", name) for name in runs)):
        if chosen not in (None, "none", *dims):
            raise InputError(f"{source} has no {option} {chosen!r}; {suggest(str(chosen), dims)}")
        if chosen in dims and [time, *runs].count(chosen) > 1:
            raise InputError(f"--time-dim and --run-dim name {chosen} twice; name it once")

    def single(role: str, found: list[str]) -> str | None:
        found = [dim for dim in found if array.sizes[dim] > 1] or found[:1]
        if len(found) > 1:
            raise InputError(
                f"{source}: more than one dimension could be the {role}; pass --{role}-dim "
                f"{' or '.join(found)}"
            )
        return found[0] if found else None

    time = time or single("time", [dim for dim in dims if dim not in runs and _is_time(array, dim)])
    run = run or single("run", [dim for dim in dims if dim != time and dim.lower() in _RUN_NAMES])
    runs = [dim for dim in runs or [run or "none"] if dim in dims]
    space = [dim for dim in dims if dim not in (time, *runs) and array.sizes[dim] > 1]
    unclear = [dim for dim in space if not _is_space(array, dim)]
    doubtful = len(space) > 3 or 0 < len(unclear) < len(space)
    if time not in dims and not runs and not (time == run == "none"):
        if unclear or len(space) > 3:
            raise InputError(
                f"{source}: cannot tell which dimension counts the snapshots; pass --time-dim, or "
                f"--run-dim for cases without time, with one of {', '.join(unclear or space)}"
            )
    elif run is None and doubtful:
        raise InputError(
            f"{source}: cannot tell whether {' or '.join(unclear or space)} counts runs; pass "
            "--run-dim with its name (several with commas), or --run-dim none if it is a direction "
            "in space"
        )
    elif runs and doubtful:
        log.warning("read as space; if it counts runs, add it to --run-dim", dims=unclear)
    if not 1 <= len(space) <= 3:
        raise InputError(
            f"{source}: a field has 1 to 3 space dimensions, and {array.name} leaves "
            f"{len(space)} of {', '.join(dims)}; check --variable, --time-dim and --run-dim"
        )
    return Roles(tuple(runs), time if time in dims else None, tuple(space))


def _is_time(array: xr.DataArray, dim: str) -> bool:
    if dim.lower() in _TIME_NAMES:
        return True
    along = [coordinate for coordinate in array.coords.values() if coordinate.dims == (dim,)]
    return dim.lower() not in _RUN_NAMES and any(
        coordinate.attrs.get("axis") == "T"
        or "time" in (str(coordinate.name).lower(), coordinate.attrs.get("standard_name"))
        or (time_unit(coordinate) or None) in SECONDS
        for coordinate in along
    )


def _is_space(array: xr.DataArray, dim: str) -> bool:
    along = [coordinate for coordinate in array.coords.values() if dim in coordinate.dims]
    return (
        dim.lower() in _NODE_NAMES
        or axis_rank(dim) is not None
        or bool(_OF_WRF_OR_ROMS.fullmatch(dim))
        or any(coordinate_rank(c.name, c.attrs) is not None for c in along)
        or any(coordinate.attrs.get("axis") in ("X", "Y", "Z") for coordinate in along)
    )
