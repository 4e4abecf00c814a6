"""Finding inputs among a labelled file's variables: those over time and runs, and not space."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from ..errors import InputError, suggest
from ..model import Input
from .clocks import find_clock, is_calendar
from .datasets import valid_range
from .dimensions import Roles, counts_runs
from .runs import FILL


def possible_inputs(dataset: xr.Dataset, field: xr.DataArray, roles: Roles) -> tuple[str, ...]:
    """The variables that have the form of an input, but for lone numbers and the runs' counters."""
    if roles.time is None:
        return ()
    return tuple(
        str(name)
        for name, values in dataset.variables.items()
        if values.size > 1
        and not _objection(dataset[name], field, roles)
        and not (name in roles.runs and counts_runs(dataset[name]))
    )


def read_inputs(
    dataset: xr.Dataset, names: Sequence[str], field: xr.DataArray, roles: Roles, path: Path
) -> tuple[tuple[Input, ...], xr.Variable]:
    """The inputs, as yet without extremes, and their values over (*runs, time, input)."""
    sizes = {dim: field.sizes.get(dim, 1) for dim in (*roles.runs, roles.time or "time")}
    values = np.empty((*sizes.values(), len(names)))
    inputs = []
    for column, name in enumerate(names):
        if name not in dataset.variables:
            raise InputError(
                f"{path} has no input {name!r}; {_choices(name, dataset, field, roles)}"
            )
        array = dataset[name]
        if objection := _objection(array, field, roles):
            raise InputError(f"{path}: the input {name!r} {objection}")
        low, high = np.clip(valid_range(array), -FILL, FILL)
        own = array.squeeze().variable.astype(float).set_dims(sizes).values  # type: ignore[no-untyped-call]
        values[..., column] = np.where((low <= own) & (own <= high), own, np.nan)
        inputs.append(Input(name, str(array.attrs.get("units", "")), np.nan, np.nan))
    return tuple(inputs), xr.Variable((*sizes, "input column"), values)


def _choices(name: str, dataset: xr.Dataset, field: xr.DataArray, roles: Roles) -> str:
    if possible := possible_inputs(dataset, field, roles):
        return suggest(name, possible)
    return (
        "add it as a variable over time, with no space dimension, as NetCDF or Zarr; or list the "
        "runs in a table with the columns path and inputs"
    )


def _objection(array: xr.DataArray, field: xr.DataArray, roles: Roles) -> str | None:
    """Why a variable cannot be an input, as the end of a sentence."""
    dims = [str(dim) for dim, size in array.sizes.items() if size != 1]
    clock = find_clock(field, roles.time) if roles.time else None
    if space := [dim for dim in dims if dim in roles.space]:
        return (
            f"has the space dimension {space[0]}; an input is one number at each time, so save "
            "its mean, or its value at one place"
        )
    if foreign := [dim for dim in dims if dim not in (roles.time, *roles.runs)]:
        return (
            f"has the dimension {foreign[0]}, which {field.name} lacks; save each input as a "
            "variable of its own, at the snapshots' times"
        )
    if array.dtype.kind not in "fiub":
        return "is not numeric; save it as numbers, such as 0 for off and 1 for on"
    if array.name in (roles.time, "time", getattr(clock, "name", None)) or is_calendar(array):
        return "is a time; name something that drives the process, such as a heater's power"
    return None
