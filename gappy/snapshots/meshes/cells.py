"""The geometry of an unstructured grid, for values on its points or on its cells."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkPlane, vtkUnstructuredGrid
from vtkmodules.vtkFiltersCore import vtkCellCenters, vtkCutter
from vtkmodules.vtkFiltersGeneral import vtkDataSetTriangleFilter
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from ...arrays import Floats, Ints
from ...elements import Elements, Family
from ...geometry import Coordinate, Geometry
from ..points import Nodes
from ..series import Layout
from .dual import dual_of
from .shapes import shape_of

_NODE = "node"  # the array that `Geometry.mesh` promises

_latest: dict[bytes, Layout] = {}  # the runs of a study share their mesh, and a layout takes long


def points_of(grid: Any) -> Floats:
    return np.array(vtk_to_numpy(grid.GetPoints().GetData()), float)


def types_of(grid: Any) -> Ints:
    return vtk_to_numpy(grid.GetCellTypes()) if grid.GetNumberOfCells() else np.empty(0, int)


def centres_of(grid: Any) -> Floats:
    finder = vtkCellCenters()
    finder.SetCopyArrays(False)
    return points_of(_through(finder, grid))


def layout_of(grid: Any, on_cells: bool, source: str) -> Layout:
    digest = hashlib.blake2b(points_of(grid).data, salt=bytes([on_cells]))
    digest.update(_connectivity(grid)[0].data)
    if digest.digest() not in _latest:
        _latest.clear()
        _latest[digest.digest()] = _layout(grid, on_cells, source)
    return _latest[digest.digest()]


def _layout(grid: Any, on_cells: bool, source: str) -> Layout:
    positions = centres_of(grid) if on_cells else points_of(grid)
    first, node_of, spanned = Nodes.of(positions, source)
    nodes, axes = positions[first], tuple("xyz"[axis] for axis in spanned)
    coordinates = {"xyz"[axis]: Coordinate((_NODE,), nodes[:, axis]) for axis in spanned}
    bare = vtkUnstructuredGrid()
    bare.CopyStructure(grid)
    if degrees := grid.GetCellData().GetHigherOrderDegrees():
        bare.GetCellData().SetHigherOrderDegrees(degrees)
    numbers = numpy_to_vtk(node_of, deep=True)
    numbers.SetName(_NODE)
    (bare.GetCellData() if on_cells else bare.GetPointData()).AddArray(numbers)
    geometry = Geometry((_NODE,), np.ones(len(nodes), bool), coordinates, axes, mesh=_vtu(bare))
    if on_cells:
        return Layout(_with_cell_values(geometry, bare, nodes, spanned), node_of)
    if families := _families(bare, node_of):
        cells, elements = _simplices(bare, node_of)[0], Elements(nodes[:, spanned], families)
        geometry = replace(geometry, cells=cells.corners, elements=elements)
    return Layout(geometry, node_of)


def _with_cell_values(geometry: Geometry, grid: Any, centres: Floats, spanned: Ints) -> Geometry:
    """A case that is one cell thick becomes its section."""
    section = grid
    for axis in np.setdiff1d(range(3), spanned):
        if np.ptp(points_of(section)[:, axis]) > 1e-6 * np.ptp(centres, axis=0).max():
            plane, cutter = vtkPlane(), vtkCutter()
            plane.SetOrigin(centres[0])
            plane.SetNormal(np.eye(3)[axis])
            cutter.SetCutFunction(plane)
            section = _through(vtkDataSetTriangleFilter(), _through(cutter, section))
    first, corner_of, _ = Nodes.of(points_of(section), "the mesh")
    if not (families := _families(section, corner_of)):
        return geometry
    cells = dual_of(_simplices(section, corner_of)[0])
    elements = Elements(points_of(section)[first][:, spanned], families)
    return replace(geometry, cells=cells if len(cells) else None, elements=elements)


def _families(grid: Any, corner_of: Ints) -> tuple[Family, ...]:
    """Solids first. If a kind of cell has no shape functions, all are cut into simplices."""
    corners, starts = _connectivity(grid)
    kinds = types_of(grid).astype(np.int64) << 32 | np.diff(starts)
    owners, families = _owners(grid), []
    for kind in np.unique(kinds):
        cells = np.flatnonzero(kinds == kind)
        if not (cell := grid.GetCell(cells[0])).GetCellDimension():
            continue
        if not (shape := shape_of(cell)):
            return _simplices(grid, corner_of)
        own = corner_of[corners[starts[cells, None] + np.arange(cell.GetNumberOfPoints())]]
        families.append(Family(own, *shape, None if owners is None else owners[cells]))
    return tuple(sorted(families, key=lambda family: -family.dimension))


def _simplices(grid: Any, corner_of: Ints) -> tuple[Family, ...]:
    cut = _through(vtkDataSetTriangleFilter(), grid)
    (corners, starts), owners = _connectivity(cut), _owners(cut)
    families = []
    for size in (4, 3, 2):
        if len(cells := np.flatnonzero(np.diff(starts) == size)):
            own = corner_of[corners[starts[cells, None] + np.arange(size)]]
            families.append(Family.of_simplices(own, None if owners is None else owners[cells]))
    return tuple(families)


def _connectivity(grid: Any) -> tuple[Ints, Ints]:
    if not grid.GetNumberOfCells():
        return np.empty(0, int), np.zeros(1, int)
    cells = grid.GetCells()
    return vtk_to_numpy(cells.GetConnectivityArray()), vtk_to_numpy(cells.GetOffsetsArray())


def _owners(grid: Any) -> Ints | None:
    array = grid.GetCellData().GetArray(_NODE)
    return None if array is None else vtk_to_numpy(array)


def _through(stage: Any, data: Any) -> Any:
    stage.SetInputData(data)
    stage.Update()
    return stage.GetOutput()


def _vtu(grid: Any) -> bytes:
    writer = vtkXMLUnstructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetDataModeToBinary()
    writer.WriteToOutputStringOn()
    writer.Write()
    return str(writer.GetOutputString()).encode()
