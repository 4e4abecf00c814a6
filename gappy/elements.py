"""A mesh's own cells: which one holds a position, and how the values around it are weighted there.

Values on the corners are interpolated by the cell's shape functions, as the solver did. A value
for each cell is carried from the cell's centre along the gradient that its neighbours show.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .arrays import Bools, Floats, Ints

# How far outside a cell a position may lie, as a share of the cell's size. A sensor on a round wall
# lies outside the flat faces that stand for it: by this much, where 13 of them make a circle.
FACET_SAG = 0.06

_NEWTON_STEPS = 12


@dataclass(frozen=True, eq=False)
class Family:
    """Cells of one shape. Each is the image of a reference cell within the unit cube."""

    corners: Ints  # (cells, corners): rows of `Elements.points`
    shapes: Floats  # (powers of r, [of s, [of t,]] corners): the shape functions' coefficients
    sloped: int  # how many of the reference coordinates add up to at most 1: 2 in a wedge
    owners: Ints | None = None  # (cells,): each one's value, if the values lie on the cells

    @staticmethod
    def of_simplices(corners: Ints, owners: Ints | None = None) -> "Family":
        dimension = corners.shape[1] - 1
        shapes = np.zeros((2,) * dimension + (dimension + 1,))
        shapes[(0,) * dimension][0] = 1
        for axis, power in enumerate(np.eye(dimension, dtype=int)):
            shapes[tuple(power)][[0, axis + 1]] = -1, 1
        return Family(corners, shapes, dimension, owners)

    @property
    def dimension(self) -> int:
        return self.shapes.ndim - 1

    def weights(self, places: Floats, along: int | None = None) -> Floats:
        """(places, corners) at reference coordinates, or their derivative `along` one of them."""
        shapes = self.shapes
        if along is not None:
            shapes = np.polynomial.polynomial.polyder(shapes, axis=along)
        found = np.broadcast_to(shapes, (len(places), *shapes.shape))
        for coordinate in places.T:
            found = np.einsum(
                "np...,np->n...", found, coordinate[:, None] ** np.arange(found.shape[1])
            )
        return found

    def nearest(self, offsets: Floats) -> Floats:
        """The weights of each cell's place nearest to 0; `offsets` is (cells, corners, axes)."""
        places = np.full((len(offsets), self.dimension), 0.3)
        for _ in range(_NEWTON_STEPS):
            miss = self.weights(places)[:, None] @ offsets
            slopes = [self.weights(places, axis) for axis in range(self.dimension)]
            step = miss @ np.linalg.pinv(np.stack(slopes, axis=1) @ offsets, 1e-10)
            places = (places - step[:, 0]).clip(0, 1)
            places[:, : self.sloped] /= places[:, : self.sloped].sum(1, keepdims=True).clip(1)
        return self.weights(places)


@dataclass(frozen=True, eq=False)
class Elements:
    points: Floats  # (points, axes); those of the values, unless the values lie on the cells
    families: tuple[Family, ...]
    slack: float = FACET_SAG

    def weights(
        self, position: Floats, centres: Floats, valid: Bools
    ) -> tuple[Ints, Floats] | None:
        """Values by their rows in `centres`, and their weights; None outside the mesh."""
        found = []
        for family, (low, high, size) in zip(self.families, self._boxes, strict=True):
            near = np.flatnonzero(((low <= position) & (position <= high)).all(axis=1))
            if len(near):
                offsets = self.points[family.corners[near]] - position
                weights = family.nearest(offsets)
                gaps = np.linalg.norm(weights[:, None] @ offsets, axis=(1, 2))
                best = int(np.argmin(np.where(gaps <= self.slack * size[near], gaps, np.inf)))
                if gaps[best] <= self.slack * size[near[best]]:
                    found.append((gaps[best], family, near[best], weights[best]))
        if not found:
            return None
        _, family, cell, weights = min(found, key=lambda own: own[0])
        if family.owners is not None:
            return self._from_centre(family, cell, position, centres, valid)
        # A wedge may be written as a hexahedron that names a corner twice.
        corners, which = np.unique(family.corners[cell], return_inverse=True)
        return corners, np.bincount(which, weights).astype(float)

    def _from_centre(
        self, family: Family, cell: int, position: Floats, centres: Floats, valid: Bools
    ) -> tuple[Ints, Floats]:
        assert family.owners is not None
        owner = family.owners[cell]
        owned = [(own.corners, own.owners) for own in self.families if own.owners is not None]
        touched = np.concatenate([corners[owners == owner].ravel() for corners, owners in owned])
        around = [owners[np.isin(corners, touched).any(axis=1)] for corners, owners in owned]
        others = np.setdiff1d(np.concatenate(around), owner)
        others = others[valid[others] & valid[owner]]
        if not len(others):
            return np.array([owner]), np.ones(1)
        offsets = centres[others] - centres[owner]
        distances = np.linalg.norm(offsets, axis=1)
        left, sizes, right = np.linalg.svd(offsets / distances[:, None], full_matrices=False)
        rank = min(family.dimension, int((sizes > 1e-4 * sizes[0]).sum()))
        along = right[:rank] @ (position - centres[owner]) / sizes[:rank]
        weights = left[:, :rank] @ along / distances
        return np.append(owner, others), np.append(1 - weights.sum(), weights)

    @cached_property
    def _boxes(self) -> list[tuple[Floats, Floats, Floats]]:
        """Around each cell, and its size. They allow for a curved cell's bulge as for a facet."""
        boxes = []
        for family in self.families:
            low, high = (self.points[family.corners[:, 0]] for _ in range(2))
            for corner in family.corners.T[1:]:
                np.minimum(low, self.points[corner], out=low)
                np.maximum(high, self.points[corner], out=high)
            size = np.linalg.norm(high - low, axis=1)
            boxes.append(
                (low - self.slack * size[:, None], high + self.slack * size[:, None], size)
            )
        return boxes
