"""Snapshots in labelled arrays, through xarray."""

from collections.abc import Sequence
from functools import partial
from itertools import product
from pathlib import Path

import numpy as np
import xarray as xr

from ..arrays import Bools, Floats, Ints
from ..errors import InputError
from .clocks import find_clock, is_calendar, seconds_of
from .datasets import Arrays, valid_range, with_coordinates
from .dimensions import Roles, assign_roles, counts_runs, names_time, with_lone_time
from .headings import is_time, name_and_unit
from .inputs import unordered
from .labelled_inputs import possible_inputs, read_inputs
from .land import kept_places
from .places import geometry_of, kept_attrs
from .runs import Run, Snapshots, Timing, Wanted


def read_labelled(
    arrays: Arrays, path: Path, variable: Wanted, inputs: Sequence[str], mask: str | None
) -> Snapshots:
    """`path` names it in messages."""
    dataset, time_dim, run_dim, timing = arrays
    dataset = with_coordinates(dataset, variable.named)
    array = dataset[_choose_variable(dataset, variable, inputs, path)]
    # As a coordinate, an input could pass for a clock or a direction in space.
    array = array.drop_vars([n for n in inputs if n in array.coords and n not in array.dims])
    if not array.size:
        raise InputError(f"{path}: {array.name} is empty, with sizes {dict(array.sizes)}")
    limits = valid_range(array)
    lone = with_lone_time(array) if time_dim != "none" and run_dim is None else None
    roles = assign_roles(array if lone is None else lone, str(path), time_dim, run_dim)
    kept = (*roles.runs, roles.time, *roles.space)
    places = kept_places(dataset, array, roles.space, mask, path)
    array = array.isel({dim: 0 for dim in array.dims if dim not in kept})
    if inputs and not roles.time:
        raise unordered(str(path), inputs[0])
    if roles.time and lone is None and find_clock(array, roles.time) is None:
        array = array.assign_coords(_plain_clock(dataset, roles.time, inputs))
    described, input_values = read_inputs(dataset, inputs, array, roles, path)

    # Without time, the last of the runs' dimensions goes through the cases of one run.
    outer = roles.runs if roles.time else roles.runs[:-1]
    along = roles.time or next(reversed(roles.runs), None)
    runs, calendar = [], False
    for indices in product(*(range(array.sizes[dim]) for dim in outer)):
        where = dict(zip(outer, indices, strict=True))
        part, times = array.isel(where), None
        if roles.time:
            clock = find_clock(part if lone is None else lone, roles.time)
            if clock is None:
                clock, timing = xr.DataArray(np.arange(part.sizes[roles.time])), Timing.COUNTED
            times, calendar = seconds_of(clock, path), is_calendar(clock)
        count = part.sizes.get(along, 1)
        fetch = partial(_fetch, path, part.variable, along, roles.space, limits, places)
        labels = {n: v for n, v in _labels(part, array, roles, count).items() if n not in inputs}
        name = " ".join(
            [path.name, *(f"{dim}={array[dim].values[at]}" for dim, at in where.items())]
        )
        run = Run(fetch, np.arange(count), times, labels, input_values.isel(where).values, name)
        # Where each run has its own times, those of a short one are padded too.
        runs.append(run[np.flatnonzero(~np.isnan(times))] if outer and times is not None else run)
    geometry = geometry_of(dataset, array, roles.space, path)
    return Snapshots(
        str(array.name),
        kept_attrs(array.attrs),
        geometry,
        runs,
        calendar,
        inputs=described,
        possible_inputs=possible_inputs(dataset, array, roles),
        timing=timing,
    )


def _plain_clock(dataset: xr.Dataset, dim: str, inputs: Sequence[str]) -> dict[str, xr.Variable]:
    """A variable such as flow_time or time_ms, which nothing else marks as the time."""
    for heading, values in dataset.data_vars.items():
        name, unit = name_and_unit(str(heading))
        if values.dims == (dim,) and is_time(name, unit) and heading not in inputs:
            return {"time": xr.Variable(dim, values.values, {"units": unit} | values.attrs)}
    return {}


def _choose_variable(
    dataset: xr.Dataset, variable: Wanted, inputs: Sequence[str], path: Path
) -> str:
    numeric = {str(n): a for n, a in dataset.data_vars.items() if a.dtype.kind in "fiu" and a.ndim}
    bounds = {array.attrs.get("bounds") for array in dataset.variables.values()}
    fields = {
        name: array
        for name, array in numeric.items()
        if name not in bounds and "mask" not in name.lower()
    } or numeric
    deepest = max((array.ndim for array in fields.values()), default=0)
    likely = [name for name, array in fields.items() if array.ndim == deepest]
    likely = [name for name in likely if name not in inputs] or likely
    timed = [name for name in likely if any(map(names_time, fields[name].dims))]
    real = [name for name in likely if fields[name].dtype.kind == "f"]
    chosen = variable.among(numeric, timed or real or likely, path)
    if chosen in inputs:
        raise InputError(
            f"{path}: {chosen!r} is the field itself, so it cannot be an input; an input drives "
            "the field, and has no space dimension"
        )
    return chosen


def _labels(part: xr.DataArray, whole: xr.DataArray, roles: Roles, count: int) -> dict[str, Floats]:
    shapes = [()] if roles.time else [(), roles.runs[-1:]]
    return {
        str(name): np.broadcast_to(coordinate.values.astype(float), count)
        for name, coordinate in part.coords.items()
        if coordinate.dtype.kind in "fiu"
        and coordinate.dims in shapes
        and not is_calendar(coordinate)
        and name != roles.time
        and not (name in roles.runs and counts_runs(whole[name]))
    }


def _fetch(
    path: Path,
    array: xr.Variable,
    along: str | None,
    space: tuple[str, ...],
    limits: tuple[float, float],
    places: Bools | None,
    indices: Ints,
) -> Floats:
    if along in array.dims:
        adjacent = indices[-1] - indices[0] + 1 == len(indices)
        array = array.isel({along: slice(indices[0], indices[-1] + 1) if adjacent else indices})
    try:
        values = array.compute().transpose(..., *space).values
    except (RuntimeError, OSError, ValueError) as error:
        raise InputError(f"{path} is damaged ({error}); copy or write it again") from None
    values = values.reshape(len(indices), -1).astype(np.result_type(values, np.float32), copy=False)
    if np.isfinite(limits).any():
        values = np.where((limits[0] <= values) & (values <= limits[1]), values, np.nan)
    return values if places is None else np.where(places, values, np.nan)
