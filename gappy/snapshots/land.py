"""Masks that a file keeps beside its field, as ocean and weather models do for the land."""

import re
from pathlib import Path

import numpy as np
import xarray as xr

from ..arrays import Bools
from ..errors import InputError, suggest
from ..terminal.console import log

_OF_ROMS = re.compile(r"mask_(rho|u|v|psi)")  # 0 on land
_OF_LAND = re.compile(r"[a-z]?mask|lsm|\w*(land|sea|ocean|wet)\w*mask\w*|mask_?(land|sea)", re.I)


def kept_places(
    dataset: xr.Dataset, field: xr.DataArray, space: tuple[str, ...], choice: str | None, path: Path
) -> Bools | None:
    """By flat index; None for all. A weather model has values on land too, so a mask that the
    user has not named applies only where the field is a mere filler."""

    def ends(array: xr.DataArray) -> list[np.ndarray]:
        others = [dim for dim in array.dims if dim not in space]
        sizes = {dim: field.sizes[dim] for dim in space}
        parts = (array.variable.isel(dict.fromkeys(others, end)) for end in (0, -1))
        return [own.set_dims(sizes).values.ravel() for own in parts]  # type: ignore[no-untyped-call]

    masks = [
        str(name)
        for name, own in dataset.variables.items()
        if name != field.name
        and own.dtype.kind in "fiub"
        and set(own.dims) & set(space)
        and all(dim in field.dims or size == 1 for dim, size in own.sizes.items())
    ]
    if choice == "none":
        return None
    if choice:
        name, _, value = choice.partition("=")
        if name not in masks:
            remedy = suggest(name, masks) if masks else "leave --mask out"
            raise InputError(f"{path} has no mask {name!r} on the field's points; {remedy}")
        if not re.fullmatch(r"(-?\d+\.?\d*)?", value):
            raise InputError(f"--mask {choice} should be like {name}, or {name}=0")
        flags = np.nan_to_num(ends(dataset[name])[0])
        return np.asarray(flags == float(value) if value else flags != 0)
    for name in masks:
        if not (_OF_ROMS.fullmatch(name) or _OF_LAND.fullmatch(name)):
            continue
        flags, values = np.nan_to_num(ends(dataset[name])[0]) != 0, np.stack(ends(field))
        if flags.all() or not flags.any():
            continue
        fillers = [len(np.unique(values[:, flags == side])) == 1 for side in (False, True)]
        if _OF_ROMS.fullmatch(name) or fillers[0] != fillers[1]:
            log.info("mask applied", file=str(path), mask=name)
            return np.asarray(flags if _OF_ROMS.fullmatch(name) or fillers[0] else ~flags)
        log.warning(
            "the field has values on both sides of a mask, so all are kept",
            file=str(path),
            remedy=f"pass --mask {name}=0 or {name}=1 to keep one side, or --mask none",
        )
    return None
