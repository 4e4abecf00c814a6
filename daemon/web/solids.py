"""A geometry of three axes as triangles: its skin, and a cut across an axis."""

from functools import cached_property
from itertools import combinations, permutations
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gappy.arrays import Floats, Ints
from gappy.geometry import Geometry

_MOST_BOXES = 150_000  # of a grid; a finer one is drawn from every few of its lines
# By how many of a tetrahedron's corners lie below a plane, with those first: the edges on which
# each of the cut's triangles has its corners.
_CROSSED = {
    1: [[(0, 1), (0, 2), (0, 3)]],
    2: [[(0, 2), (0, 3), (1, 3)], [(0, 2), (1, 3), (1, 2)]],
    3: [[(0, 3), (1, 3), (2, 3)]],
}


class Surface(NamedTuple):
    triangles: Ints  # (triangles, 3): rows of `matrix`
    matrix: sparse.csr_array  # (corners, points): from the points' values or positions


class Solid:
    def __init__(self, geometry: Geometry) -> None:
        is_regular = geometry.cells is None and len(geometry.dims) > 1
        cells = _split_boxes(geometry) if is_regular else geometry.simplices
        valid = geometry.valid.ravel()
        self._cells = (np.cumsum(valid) - 1).astype(np.int32)[cells[valid[cells].all(axis=1)]]
        self._positions = geometry.positions

    @cached_property
    def skin(self) -> Surface:
        """The faces that only one cell has. A surface in space is all skin."""
        faces = self._cells
        if faces.shape[1] == 4:
            faces = np.sort(faces, axis=1)[:, list(combinations(range(4), 3))].reshape(-1, 3)
            pairs = faces[:, 0].astype(np.int64) * len(self._positions) + faces[:, 1]
            faces = faces[np.lexsort((faces[:, 2], pairs))]
            differs = np.concatenate([[True], (faces[1:] != faces[:-1]).any(axis=1), [True]])
            faces = faces[(differs[1:] & differs[:-1])[: len(faces)]]
        elif faces.shape[1] == 2:  # a line in space, as triangles with no area
            faces = faces[:, [0, 1, 1]]
        points, triangles = np.unique(faces, return_inverse=True)
        matrix = sparse.eye_array(len(self._positions), format="csr")[points]
        return Surface(triangles.reshape(-1, 3), matrix)

    def cut(self, axis: int, at: float) -> Surface:
        """Marching tetrahedra. Neighbours share the corners on their common edges."""
        heights, count = self._positions[:, axis] - at, len(self._positions)
        cells = self._cells if self._cells.shape[1] == 4 else np.empty((0, 4), np.int32)
        is_below = heights < 0 if heights.min() < 0 else heights <= 0
        below = is_below[cells].sum(axis=1)
        edges = []
        for number, crossed in _CROSSED.items():
            own = cells[below == number]
            own = np.take_along_axis(own, np.argsort(heights[own], axis=1), axis=1)
            edges.append(own[:, crossed].reshape(-1, 2).astype(np.int64))
        keys, triangles = np.unique(np.vstack(edges) @ [count, 1], return_inverse=True)
        ends = np.column_stack(np.divmod(keys, count))
        share = heights[ends[:, 0]] / (heights[ends[:, 0]] - heights[ends[:, 1]])
        weights, starts = np.column_stack([1 - share, share]), 2 * np.arange(len(keys) + 1)
        matrix = sparse.csr_array((weights.ravel(), ends.ravel(), starts), (len(keys), count))
        return Surface(triangles.reshape(-1, 3), matrix)

    def corners(self, surface: Surface) -> Floats:
        """(corners, 3), from the lowest corner of the box around all, which float32 can hold."""
        return np.asarray(surface.matrix @ self._positions - self._positions.min(axis=0))


def _split_boxes(geometry: Geometry) -> Ints:
    """Kuhn's simplices: one for each order in which a box's edges lead across it."""
    index = np.arange(geometry.valid.size, dtype=np.int32).reshape(geometry.shape)
    if geometry.is_grid:  # its ticks may be in any order
        for ticks in (geometry.coordinates[axis] for axis in geometry.axes):
            index = index.take(np.argsort(ticks.values), geometry.dims.index(ticks.dims[0]))
    index = index.squeeze()
    counts = np.array(index.shape)
    while np.prod(counts - 1) > _MOST_BOXES:
        counts[counts.argmax()] -= max(counts.max() // 16, 1)
    lines = (
        np.linspace(0, size - 1, count) for size, count in zip(index.shape, counts, strict=True)
    )
    index = index[np.ix_(*(own.round().astype(int) for own in lines))]
    simplices = []
    for order in permutations(range(index.ndim)):
        sides = [slice(None, -1)] * index.ndim
        corners = [index[tuple(sides)].ravel()]
        for axis in order:
            sides[axis] = slice(1, None)
            corners.append(index[tuple(sides)].ravel())
        simplices.append(np.column_stack(corners))
    return np.vstack(simplices)
