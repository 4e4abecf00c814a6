"""A geometry as VTK's unstructured grid: the solver's own mesh, or cells between its values."""

from typing import Any, NamedTuple

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonCore import VTK_CHAR, VTK_ID_TYPE, vtkPoints
from vtkmodules.vtkCommonDataModel import vtkCellArray, vtkUnstructuredGrid
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

from gappy.arrays import Floats, Ints
from gappy.errors import InputError
from gappy.geometry import Geometry

# VTK's cell types by their number of corners, and a box's corners in its order.
_SIMPLICES = {1: 1, 2: 3, 3: 5, 4: 10}
_BOXES = {1: 1, 2: 3, 4: 9, 8: 12}
_CORNERS = [(x, y, z) for z in (0, 1) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1))]


class Mesh(NamedTuple):
    grid: Any  # a vtkUnstructuredGrid
    nodes: Ints  # for each point or each cell, its flat index into a field; negative if it has none
    on_cells: bool

    @property
    def data(self) -> Any:
        """Where the grid keeps arrays like `nodes`."""
        return self.grid.GetCellData() if self.on_cells else self.grid.GetPointData()

    def spread(self, fields: Floats) -> Floats:
        """From (frames, *shape) to (frames, points or cells)."""
        values = fields.reshape(len(fields), -1)[:, self.nodes.clip(0)]
        values[:, self.nodes < 0] = np.nan
        return values


def mesh_of(geometry: Geometry) -> Mesh:
    """`geometry` is that of one variable."""
    if geometry.mesh:
        return _own_mesh(geometry.mesh, geometry.valid.size)
    positions = _in_space(geometry)
    if geometry.cells is None and (geometry.is_grid or len(geometry.dims) > 1):
        cells = _boxes(geometry)
        kind = _BOXES[cells.shape[1]]
    else:
        cells = geometry.simplices
        kind = _SIMPLICES[cells.shape[1]]
    points, joined, grid = vtkPoints(), vtkCellArray(), vtkUnstructuredGrid()
    points.SetData(numpy_to_vtk(positions, deep=True))
    corners = _right_handed(cells, kind, positions).ravel()
    offsets = np.arange(len(cells) + 1) * cells.shape[1]
    joined.SetData(*(numpy_to_vtk(own, True, VTK_ID_TYPE) for own in (offsets, corners)))
    grid.SetPoints(points)
    grid.SetCells(kind, joined)
    return Mesh(grid, np.arange(len(positions)), on_cells=False)


def _own_mesh(content: bytes, values: int) -> Mesh:
    reader = vtkXMLUnstructuredGridReader()
    reader.ReadFromInputStringOn()
    reader.SetInputArray(numpy_to_vtk(np.frombuffer(content, np.int8), True, VTK_CHAR))
    reader.Update()
    grid = reader.GetOutput()
    grid.GetFieldData().Initialize()  # it would give every frame the time of one snapshot
    for on_cells, data in ((False, grid.GetPointData()), (True, grid.GetCellData())):
        if data.HasArray("node"):
            nodes = vtk_to_numpy(data.GetArray("node")).astype(np.int64)
            data.RemoveArray("node")
            if 0 <= nodes.max(initial=-1) < values:
                return Mesh(grid, nodes, on_cells)
    raise InputError(
        "the mesh in the store's model is damaged, or does not fit its field; export to .nc instead"
    )


def _in_space(geometry: Geometry) -> Floats:
    """(values, 3). A plane of x and z stays one, so that vectors point the right way in it."""
    names = [axis.lower() for axis in geometry.axes]
    is_named = len({*names} & {*"xyz"}) == len(names)
    columns = ["xyz".index(name) if is_named else n for n, name in enumerate(names)]
    positions = np.zeros((geometry.valid.size, 3))
    positions[:, columns] = geometry.all_positions
    return positions


def _boxes(geometry: Geometry) -> Ints:
    """(cells, corners): the lines, quadrilaterals or hexahedra between neighbours in a grid."""
    index = np.arange(geometry.valid.size).reshape(geometry.shape)
    if geometry.is_grid:  # its ticks may be in any order
        for ticks in (geometry.coordinates[axis] for axis in geometry.axes):
            index = index.take(np.argsort(ticks.values), geometry.dims.index(ticks.dims[0]))
    index = index.squeeze()
    sides = slice(None, -1), slice(1, None)
    corners = (corner[: index.ndim] for corner in _CORNERS[: 2**index.ndim])
    return np.column_stack([index[tuple(sides[end] for end in own)].ravel() for own in corners])


def _right_handed(cells: Ints, kind: int, positions: Floats) -> Ints:
    """VTK gives a cell that is inside out a negative volume, and shades a flat one from behind."""
    # The corners at the ends of the first one's edges, and the order that mirrors the cell.
    ends, mirrored = {
        5: ([1, 2], [0, 2, 1]),
        9: ([1, 3], [0, 3, 2, 1]),
        10: ([1, 2, 3], [0, 2, 1, 3]),
        12: ([1, 3, 4], [0, 3, 2, 1, 4, 7, 6, 5]),
    }.get(kind, ([], []))
    spanned = positions[:, np.ptp(positions, axis=0) > 0]
    if len(ends) != spanned.shape[1] or not ends:
        return cells
    is_mirrored = np.linalg.det(spanned[cells[:, ends]] - spanned[cells[:, :1]]) < 0
    return np.where(is_mirrored[:, None], cells[:, mirrored], cells)
