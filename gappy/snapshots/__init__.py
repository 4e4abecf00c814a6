"""Snapshots of a field, from the files of solvers and cameras or from xarray objects."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
import xarray as xr
from cyclopts import Parameter

from ..errors import InputError
from ..model import Model
from .opening import Opener
from .runs import Run, Snapshots
from .selection import Selection
from .stacking import layers_of, stacked

__all__ = [
    "AUTOMATIC",
    "Run",
    "Selection",
    "SnapshotFile",
    "Snapshots",
    "Source",
    "open_snapshots",
    "variables_offered",
]

AUTOMATIC = Selection()

Source = Path | str | xr.Dataset | xr.DataArray
SnapshotFile = Annotated[Path, Parameter(name="SNAPSHOTS")]


def open_snapshots(
    paths: Sequence[Source],
    selection: Selection = AUTOMATIC,
    like: Model | None = None,
    inputs: Sequence[str] = (),
    *,
    must_vary: bool = True,
) -> Snapshots:
    """Open a field's snapshots, with the variables named in `inputs` as its known drivers.

    With `like`, the snapshots must lie on that model's points, and take its order, its mask and
    its inputs. Otherwise they are taken to be for training, where each input `must_vary`.
    """
    sources = _sources(paths)
    inputs = _input_names(inputs, like)
    opener = Opener(sources, selection, inputs, like, must_vary)
    if like and like.layers:
        names = [name for vector in opener.vectors() for name in vector]
        names = names or [own.name for own in like.variables]
        if sorted(names) == sorted(own.name for own in like.variables):
            names = [own.name for own in like.variables]
        if len(names) != len(like.variables):
            known = ", ".join(own.name for own in like.variables)
            raise InputError(f"the model has the variables {known}; name none, or one for each")
        pairs = zip(names, like.variables, strict=True)
        return stacked([opener.one(name, own) for name, own in pairs], like.layers)
    vectors = [[name] for name in selection.names] if like else opener.vectors()
    if sum(map(len, vectors)) <= 1:
        return opener.one(next(iter(selection.names), None), like.variables[0] if like else None)
    if like:
        raise InputError(f"the model has only {like.variable}; name one variable, or none")
    first, *others = (name for vector in vectors for name in vector)
    parts = [opener.one(first)]
    points = replace(parts[0].geometry, valid=np.ones(parts[0].geometry.shape, bool))
    parts += [opener.one(name, beside=(first, points)) for name in others]
    return stacked(parts, layers_of(parts, vectors))


def variables_offered(paths: Sequence[Source]) -> list[str]:
    """The names that can be selected or be inputs, with each vector's components in its place."""
    return Opener(_sources(paths), AUTOMATIC, (), None, False).offered()


def _sources(paths: Sequence[Source]) -> list[Path | xr.Dataset | xr.DataArray]:
    if not paths:
        raise InputError("name at least one file of snapshots")
    sources = [Path(own) if isinstance(own, str) else own for own in paths]
    for path in sources:
        if isinstance(path, Path) and not path.exists():
            raise InputError(f"there are no snapshots at {path}; `gappy solve` can make some")
    return sources


def _input_names(named: Sequence[str], like: Model | None) -> list[str]:
    names = [own.name for own in like.inputs] if like else list(named)
    if named and list(named) != names:
        raise InputError(f"the model's inputs are {names}, not {list(named)}; name none")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"--input {name} is named twice; name it once")
    return names
