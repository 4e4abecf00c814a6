"""A VTK grid from plain arrays."""

from collections.abc import Iterable
from typing import Any

from vtkmodules import vtkCommonDataModel as models
from vtkmodules.util.numpy_support import numpy_to_vtk, numpy_to_vtkIdTypeArray
from vtkmodules.vtkCommonCore import vtkPoints

from ...arrays import Floats, Ints

_KINDS = {
    "LINESEG": (models.VTK_LINE, 2),
    "TRIANGLE": (models.VTK_TRIANGLE, 3),
    "QUADRILATERAL": (models.VTK_QUAD, 4),
    "TETRAHEDRON": (models.VTK_TETRA, 4),
    "BRICK": (models.VTK_HEXAHEDRON, 8),
}


def grid_of(
    points: Floats,
    kind: str | tuple[int, ...],
    corners: Ints | None,
    arrays: Iterable[tuple[str, Floats, bool]],
) -> Any:
    """`kind` is that of its cells, or a structured grid's sizes. An array's flag is for cells."""
    grid: Any = (
        models.vtkUnstructuredGrid() if isinstance(kind, str) else models.vtkStructuredGrid()
    )
    grid.SetPoints(vtkPoints())
    grid.GetPoints().SetData(numpy_to_vtk(points, deep=True))
    if isinstance(kind, str):
        cells, (code, size) = models.vtkCellArray(), _KINDS[kind]
        cells.SetData(size, numpy_to_vtkIdTypeArray(corners, deep=True))
        grid.SetCells(code, cells)
    else:
        grid.SetDimensions(*kind)
    for name, values, on_cells in arrays:
        array = numpy_to_vtk(values, deep=True)
        array.SetName(name)
        (grid.GetCellData() if on_cells else grid.GetPointData()).AddArray(array)
    return grid
