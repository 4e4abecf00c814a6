"""Which points may carry a sensor."""

import itertools
from collections.abc import Sequence
from typing import Literal, cast, get_args

import numpy as np
from scipy import ndimage

from gappy.arrays import Bools
from gappy.boxes import in_box
from gappy.formats.quantities import variables_in
from gappy.geometry import Geometry
from gappy.model import Model

Region = Literal["all", "interior", "boundary"]


def boundary(geometry: Geometry) -> Bools:
    """The points at the domain's edge or beside its mask."""
    if len(geometry.dims) > 1 or geometry.is_grid:
        return np.asarray(~ndimage.binary_erosion(geometry.valid)[geometry.valid])
    # A face that belongs to a single cell lies on the boundary.
    cells = geometry.simplices[geometry.valid[geometry.simplices].all(axis=1)]
    sides = itertools.combinations(range(cells.shape[1]), cells.shape[1] - 1)
    faces = np.sort(np.concatenate([cells[:, side] for side in sides]), axis=1)
    faces, owners = np.unique(faces, axis=0, return_counts=True)
    return np.isin(np.flatnonzero(geometry.valid), faces[owners == 1])


def allowed_points(
    geometry: Geometry, region: Region, within: Sequence[str] = (), avoid: Sequence[str] = ()
) -> Bools:
    """In the region, in one of the boxes `within` if there are any, and in none of `avoid`."""
    allowed = np.ones(geometry.points, bool)
    if region != "all":
        allowed = boundary(geometry) == (region == "boundary")
    if within:
        allowed &= np.any([in_box(geometry, box) for box in within], axis=0)
    for box in avoid:
        allowed &= ~in_box(geometry, box)
    return allowed


def measurable(
    model: Model,
    measure: Sequence[str],
    region: Region,
    within: Sequence[str],
    avoid: Sequence[str],
) -> Bools:
    """The allowed points of all variables, or of those in `measure`.

    An entry such as p@boundary or u@x=0:1 narrows where that variable can be measured.
    """
    allowed = np.zeros(model.geometry.points, bool)
    for entry in measure or [own.name for own in model.variables]:
        name, _, where = (part.strip() for part in entry.partition("@"))
        for own in (model.variables[number] for number in numbers_of(model, name, "--measure")):
            points = allowed_points(own.geometry, region, within, avoid)
            for limit in filter(None, where.split("@")):
                if limit in get_args(Region):
                    points &= allowed_points(own.geometry, cast(Region, limit))
                else:
                    points &= in_box(own.geometry, limit)
            allowed[own.points] |= points
    return allowed


def numbers_of(model: Model, name: str, option: str) -> list[int]:
    """Of a variable, or of a vector's components."""
    names = [own.name for own in model.variables]
    return [
        names.index(own) for own in variables_in(name, names) or [model.named(name, option).name]
    ]
