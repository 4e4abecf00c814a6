"""Steps that give bare points, with no cells."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..errors import InputError
from ..geometry import Coordinate, Geometry
from .series import Layout

_FLAT = 1e-6  # of the longest axis: a shorter one is rounding


class Nodes(NamedTuple):
    """Points with those that coincide merged. MFEM repeats one for each element that touches it."""

    first: Ints  # each node's first point
    node_of: Ints  # each point's node
    spanned: Ints  # the axes along which they differ

    @staticmethod
    def of(points: Floats, source: str) -> "Nodes":
        extent = np.ptp(points, axis=0)
        if not np.isfinite(extent).all():
            raise InputError(f"{source}: some points lack a coordinate")
        if not extent.any():
            raise InputError(
                f"{source} has one point, so it is no field; `gappy replay` reads logs"
            )
        spanned = np.flatnonzero(extent > _FLAT * extent.max())
        shares = (points - points.min(axis=0))[:, spanned] / extent.max()
        rounded = np.round(shares * 2**23).astype(np.int64)
        _, first, node_of = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
        return Nodes(first, node_of, spanned)


@dataclass(frozen=True, eq=False)
class Points:
    source: str
    axes: Mapping[str, str]  # with their units, x first
    units: Mapping[str, str]
    column: Callable[[str], Floats]  # an axis or a variable, by name

    def located(self, name: str) -> tuple[Floats, Floats]:
        return np.column_stack([self.column(axis) for axis in self.axes]), self.column(name)

    def layout(self, name: str) -> Layout:
        """A grid, if the points fill one."""
        positions, _ = self.located(name)
        first, node_of, spanned = Nodes.of(positions, self.source)
        positions, names = positions[:, spanned], tuple(list(self.axes)[n] for n in spanned)
        attrs = [{"units": self.axes[axis]} if self.axes[axis] else {} for axis in names]
        ticks = [np.unique(own[first], return_inverse=True) for own in positions.T]
        shape = [len(values) for values, _ in ticks][::-1]
        if np.prod(shape, dtype=float) == len(first):
            along = zip(names, ticks, attrs, strict=True)
            coordinates = {n: Coordinate((n,), values, a) for n, (values, _), a in along}
            flat = np.ravel_multi_index([at for _, at in ticks][::-1], shape)
            grid = Geometry(names[::-1], np.ones(shape, bool), coordinates, names)
            return Layout(grid, flat[node_of])
        columns = zip(names, positions[first].T, attrs, strict=True)
        coordinates = {axis: Coordinate(("node",), values, own) for axis, values, own in columns}
        return Layout(Geometry(("node",), np.ones(len(first), bool), coordinates, names), node_of)
