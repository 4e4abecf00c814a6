"""A known field, and VTK meshes that carry it."""

import numpy as np
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import VTK_HEXAHEDRON
from vtkmodules.vtkFiltersCore import vtkCellCenters
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkIOXML import vtkXMLDataSetWriter

from gappy.snapshots import Selection, open_snapshots

TIMES = [0.0, 0.5, 1.0, 2.0]
X, Y = np.array([0, 0.5, 1, 1.5]), np.array([0, 0.5, 1.0])
PLANE = np.stack(np.meshgrid(X, Y), axis=-1).reshape(-1, 2)
QUADS = np.array([[n, n + 1, n + 5, n + 4] for n in (0, 1, 2, 4, 5, 6)])


def heat(points, time):
    x, y, z = np.pad(np.asarray(points, float), [(0, 0), (0, 3)])[:, :3].T
    return 293.15 + time * (1 + x) + 2 * y + 3 * z


def opened(*paths, inputs=(), **selection):
    return open_snapshots(paths, Selection(**selection), inputs=inputs)


def assert_heat(data, times=TIMES, stated=None, run=0):
    """The run has the field of these times at its own positions, and states them or others."""
    np.testing.assert_allclose(data.runs[run].times, times if stated is None else stated)
    expected = [heat(data.geometry.positions, time) for time in times]
    np.testing.assert_allclose(data.runs[run].read(), expected, rtol=1e-6)


def sampled(data, *positions):
    """In the last snapshot."""
    matrix = data.geometry.sampling(np.array(positions, float), ["probe"] * len(positions))
    return matrix @ data.runs[0].read()[-1]


def through(stage, data=None):
    if data is not None:
        stage.SetInputData(data)
    stage.Update()
    return stage.GetOutputDataObject(0)


def box(kind=VTK_HEXAHEDRON, cells=(3, 2, 2), shift=(0, 0, 0), order=2):
    source = vtkCellTypeSource(cell_type=kind, cell_order=order, output_precision=1)
    source.SetBlocksDimensions(*cells)
    grid = through(source)
    grid.GetPointData().Initialize()
    points(grid)[:] += shift
    return grid


def points(grid):
    return vtk_to_numpy(grid.GetPoints().GetData())


def carrying(grid, field, name="T", on_cells=False):
    """`field` is a function of the positions, or the time of `heat`."""
    places = points(through(vtkCellCenters(), grid) if on_cells else grid)
    array = numpy_to_vtk(field(places) if callable(field) else heat(places, field), deep=True)
    array.SetName(name)
    (grid.GetCellData() if on_cells else grid.GetPointData()).AddArray(array)
    return grid


def written(path, data, writer=vtkXMLDataSetWriter):
    path.parent.mkdir(parents=True, exist_ok=True)
    own = writer(file_name=str(path))
    own.SetInputData(data)
    own.Write()
    return path
