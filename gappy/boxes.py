"""A part of the domain as users write it: x=0:0.5,y=0.2:1."""

import numpy as np

from .arrays import Bools
from .errors import InputError, suggest
from .geometry import Geometry


def in_box(geometry: Geometry, box: str) -> Bools:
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
