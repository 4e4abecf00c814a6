"""Which points may carry a sensor."""

import itertools
from collections.abc import Sequence
from typing import Literal

import numpy as np
from scipy import ndimage

from gappy.arrays import Bools
from gappy.errors import InputError, suggest
from gappy.geometry import Geometry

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
        allowed &= np.any([_in_box(geometry, box) for box in within], axis=0)
    for box in avoid:
        allowed &= ~_in_box(geometry, box)
    return allowed


def _in_box(geometry: Geometry, box: str) -> Bools:
    inside = np.ones(geometry.points, bool)
    for limit in box.split(","):
        axis, _, ends = (part.strip() for part in limit.partition("="))
        try:
            low, high = sorted(map(float, ends.split(":")))
        except ValueError:
            raise InputError(f"the box {box!r} should look like x=0:0.5,y=0.2:1") from None
        if axis not in geometry.axes:
            raise InputError(f"box {box!r}: no axis {axis!r}; {suggest(axis, geometry.axes)}")
        along = geometry.positions[:, geometry.axes.index(axis)]
        slack = 1e-6 * np.abs(along).max()  # for coordinates such as 0.7000000000000001
        slack = min(slack, 1e-4 * np.ptp(along))
        inside &= (low - slack <= along) & (along <= high + slack)
    return inside
