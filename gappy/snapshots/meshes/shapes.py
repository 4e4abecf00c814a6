"""VTK's shape functions as polynomials, so that a model samples its cells without VTK."""

from itertools import product
from typing import Any

import numpy as np

from ...arrays import Floats

_HIGHEST_DEGREE = 8
# Chains, strips, polygons, prisms over five or six corners, the cubic line, and polyhedra.
_IRREGULAR = {4, 6, 7, 15, 16, 35, 36, 41, 42}


def shape_of(cell: Any) -> tuple[Floats, int] | None:
    """A `Family`'s `shapes` and `sloped`; None if the functions are no polynomials."""
    if cell.GetCellType() in _IRREGULAR:
        return None
    dimension = cell.GetCellDimension()

    def weights(place: tuple[float, ...]) -> list[float]:
        found = [0.0] * cell.GetNumberOfPoints()
        cell.InterpolateFunctions([*place, 0.0, 0.0][:3], found)
        return found

    for degree in range(1, _HIGHEST_DEGREE + 1):
        ticks = np.linspace(0, 1, degree + 2)  # one more than any function would fit
        wanted = np.array([weights(place) for place in product(ticks, repeat=dimension)])
        powers = np.vander(ticks, degree + 1, increasing=True)
        shapes = _product(np.linalg.pinv(powers), dimension) @ wanted
        if np.allclose(_product(powers, dimension) @ shapes, wanted, 0, 1e-7):
            return shapes.reshape((degree + 1,) * dimension + (-1,)), _sloped(cell)
    return None


def _product(matrix: Floats, dimension: int) -> Floats:
    return matrix if dimension == 1 else np.kron(matrix, _product(matrix, dimension - 1))


def _sloped(cell: Any) -> int:
    """By its edges: those of a triangle, a tetrahedron or a wedge."""
    return {3: 2, 6: 3, 9: 2}.get(cell.GetNumberOfEdges(), 0)
