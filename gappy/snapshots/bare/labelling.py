"""Naming a bare array's dimensions by the coordinates that fit them. Nothing is guessed."""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import xarray as xr

from ...errors import InputError
from ...terminal.console import log
from ..datasets import Arrays, as_scalars
from ..dimensions import names_runs
from ..headings import axis_named, is_time
from ..runs import Timing, spelt_alike
from ..selection import Selection
from .arrays import NUMBERS, RUN, STACK, WORDS, Bare, variables_in

_TIME, _NODE, _COMPONENT = "time", "node", "component"
_POSITIONS = re.compile(
    r"co?ord\w*|points|nodes|vertices|pos(itions?)?|xyz?|x_star|grid|geometry", re.I
)
_CELLS = re.compile(r"tri\w*|tets?|elem\w*|cells|conn\w*|faces|topology", re.IGNORECASE)
_COUNTER = re.compile(r"\w*(step|iter\w*|cycle|frame)", re.IGNORECASE)
_KEPT_ATTRS = {"unit": "units", "units": "units", "long_name": "long_name"}


def labelled(arrays: Mapping[str, Bare], path: Path, selection: Selection) -> Arrays:
    """The variable that was named, or else the largest, decides what the dimensions are."""
    variables = variables_in(arrays, path)
    named = [name for own in selection.names if (name := spelt_alike(own, variables))]
    rulers = _take_rulers(variables, named, path)
    fields = [name for name in variables if variables[name].ndim and not _CELLS.fullmatch(name)]
    if not fields:
        raise InputError(f"{path} holds no array of numbers; save the field as a plain array")
    name = named[0] if named else max(fields, key=lambda own: variables[own].size)
    main = variables[name]
    dims = _dimensions(main, rulers, selection, f"{path}: {name}")
    sizes = dict(zip(dims, main.shape, strict=True))

    dataset = xr.Dataset()
    for own, values in (rulers | variables).items():
        fitted = _fit(own, values, main, sizes)
        if fitted is None and own in rulers:
            log.warning("a coordinate does not fit the field", file=str(path), name=own)
        elif fitted is None and _CELLS.fullmatch(own) and values.ndim == 2:
            dataset[own] = ((f"{own}_0", f"{own}_1"), values.values.astype(np.int64))
        elif fitted is not None and own not in rulers and set(fitted.dims) - {RUN}:
            dataset[own] = fitted
        elif fitted is not None and not _COUNTER.fullmatch(own):
            dataset.coords[own] = _without_repeats(fitted.load()) if own in rulers else fitted
    timing = Timing.FILE
    if _TIME in dims and _TIME not in dataset.coords:
        if "dt" in dataset.coords and not dataset["dt"].ndim:
            dataset.coords[_TIME] = float(dataset["dt"]) * np.arange(sizes[_TIME])
        elif NUMBERS in main.attrs and dims[main.dims.index(STACK)] == _TIME:
            dataset.coords[_TIME], timing = main.attrs[NUMBERS], Timing.NAMES
    runs = ",".join(filter(names_runs, dims))
    is_lone = _TIME in dataset.coords and not runs
    return Arrays(
        as_scalars(dataset),
        _TIME if _TIME in dims else None if is_lone else "none",
        runs or (None if is_lone and _TIME not in dims else "none"),
        timing,
    )


def _take_rulers(
    variables: dict[str, xr.Variable], named: list[str], path: Path
) -> dict[str, xr.Variable]:
    """Remove the time and the coordinates, and give them under their plain names."""
    rulers: dict[str, xr.Variable] = {}
    largest = max((own.size for own in variables.values()), default=0)
    for name, values in list(variables.items()):
        axis, own_dims = axis_named(name), [d for d in values.dims if d not in (RUN, STACK)]
        short = [dim for dim in own_dims if values.sizes[dim] <= 3]
        is_table = _POSITIONS.fullmatch(name) and len(own_dims) == 2 and len(short) == 1
        # X is often the matrix of snapshots, and z a height that changes.
        is_data = values.size == largest and len(own_dims) > 1 and not _has_twin(name, variables)
        if name in named or (is_data and not is_table):
            continue
        if is_time(name) and len(own_dims) <= 1 and _TIME not in rulers:
            rulers[_TIME] = variables.pop(name)
        elif is_table or (axis and own_dims and axis not in rulers):
            fixed = _unstacked(variables.pop(name), f"{path}: {name}")
            if is_table:
                columns = range(fixed.sizes[short[0]])
                rulers |= {"xyz"[n]: xr.Variable("0", fixed.isel({short[0]: n})) for n in columns}
            else:
                rulers[str(axis)] = fixed
    return rulers


def _has_twin(name: str, variables: Mapping[str, xr.Variable]) -> bool:
    """Whether it is one of a grid's X and Y."""
    pair = [own.shape for n, own in variables.items() if axis_named(n) in ("x", "y", "lon", "lat")]
    return axis_named(name) in ("x", "y", "lon", "lat") and (len(pair) == 1) < (len(set(pair)) == 1)


def _unstacked(values: xr.Variable, where: str) -> xr.Variable:
    first, last = (values.isel({RUN: n, STACK: n}, missing_dims="ignore") for n in (0, -1))
    if not np.allclose(first.values, last.values, equal_nan=True):
        raise InputError(f"{where} has moved between the steps; resample them onto one mesh")
    return first.load()


def _dimensions(
    main: xr.Variable, rulers: Mapping[str, xr.Variable], selection: Selection, where: str
) -> list[str]:
    given = [word.strip() for word in selection.dims.split(",")] if selection.dims else []
    if given and not len(set(given)) == len(given) == main.ndim:
        raise InputError(f"{where} has the shape {main.shape}; --dims needs {main.ndim} names")
    if given:
        return [_TIME if is_time(word) else word for word in given]
    chosen = {selection.time_dim: _TIME, selection.run_dim: RUN}
    dims = [RUN if d == RUN else chosen.get(str(n)) for n, d in enumerate(main.dims)]

    def free(size: int) -> list[int]:
        return [n for n, own in enumerate(main.shape) if own == size and not dims[n]]

    clock = rulers.get(_TIME)
    if STACK in main.dims and not dims[at := main.dims.index(STACK)]:
        has_own = clock is not None and "0" in clock.dims and set(free(clock.shape[-1])) - {at}
        counts_runs = any(map(names_runs, re.findall("[A-Za-z]+", main.attrs[WORDS])))
        dims[at] = RUN if (has_own or counts_runs) and RUN not in dims else _TIME
    for grid in (own for name, own in rulers.items() if own.ndim > 1 and name != _TIME):
        starts = [n for n in free(grid.shape[0]) if main.shape[n : n + grid.ndim] == grid.shape]
        if len(starts) == 1:
            dims[starts[0] : starts[0] + grid.ndim] = _grid_dimensions(rulers, grid.shape)
    vectors = {
        name: own.shape[-1]
        for name, own in rulers.items()
        if own.ndim and name not in dims and (own.ndim == 1 or name == _TIME)
    }
    for size in set(vectors.values()):
        names, places = [name for name, own in vectors.items() if own == size], free(size)
        if len(places) == 1 and (len(names) == 1 or _TIME not in names):
            dims[places[0]] = names[0] if len(names) == 1 else _NODE
    left = [n for n, dim in enumerate(dims) if not dim]
    axes = rulers.keys() - {_TIME}
    is_ordered = _TIME in dims or RUN in dims or clock is not None or selection.time_dim == "none"
    if len(left) == 1 and is_ordered and main.shape[left[0]] in (2, 3) and len(axes) > 1:
        dims[left[0]] = _COMPONENT
    elif left and is_ordered and not axes and len(left) < 3 and not _may_be_time(clock, dims):
        for place, name in zip(left, "yx"[-len(left) :], strict=True):
            dims[place] = name
    elif left:
        fitting = ", ".join(f"{name} has {size}" for name, size in vectors.items())
        example = ",".join(dim or "?" for dim in dims) if any(dims) else "time,y,x"
        raise InputError(
            f"{where} has the shape {main.shape}{fitting and f', and {fitting}'}, which does not "
            f"tell its dimensions apart; name them in order, as in --dims {example}, from time, "
            "run, x, y, z, node and component"
        )
    return [str(dim) for dim in dims]


def _may_be_time(clock: xr.Variable | None, dims: list[str | None]) -> bool:
    return clock is not None and clock.ndim > 0 and _TIME not in dims


def _grid_dimensions(rulers: Mapping[str, xr.Variable], shape: tuple[int, ...]) -> list[str]:
    """Those of a meshgrid are named for the coordinate that changes along each."""
    grids = {name: _without_repeats(own) for name, own in rulers.items() if own.shape == shape}
    along = {own.dims[0]: name for name, own in grids.items() if own.ndim == 1}
    return [along.get(str(n), "ijk"[n]) for n in range(len(shape))]


def _without_repeats(values: xr.Variable) -> xr.Variable:
    same = [d for d in values.dims if values.ndim > 1 and (values == values.isel({d: 0})).all()]
    return values.isel(dict.fromkeys(same, 0))


def _fit(
    name: str, values: xr.Variable, main: xr.Variable, sizes: dict[str, int]
) -> xr.Variable | None:
    """With the field's names for its dimensions, if those follow from its name or its shape."""
    names, count = list(sizes), sum(dim in (RUN, STACK) for dim in values.dims)
    if count and values.shape[:count] != main.shape[:count]:
        return None
    rest, shape = names[count:], values.shape[count:]
    runs = [rest[n : n + len(shape)] for n in range(len(rest) - len(shape) + 1)]
    runs.append([dim for dim in rest if dim != _COMPONENT])
    fitting = {tuple(own) for own in runs if tuple(sizes[dim] for dim in own) == shape}
    if len(fitting) > 1:
        is_axis = axis_named(name) is not None
        fitting = {own for own in fitting if (_TIME not in own if is_axis else name in own)}
        fitting = {own for own in fitting if name in own} or fitting
    if len(fitting) != 1:
        return None
    fitted = values.copy(deep=False)
    fitted.dims = (*names[:count], *fitting.pop())
    attrs = {name.lower(): value for name, value in values.attrs.items()}
    fitted.attrs = {_KEPT_ATTRS[own]: str(attrs[own]) for own in attrs.keys() & _KEPT_ATTRS}
    return fitted
