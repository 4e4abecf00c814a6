"""Files for ParaView, as VTK's own readers see them."""

from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import pytest
import xarray as xr
from vtkmodules.util.numpy_support import numpy_to_vtk, vtk_to_numpy
from vtkmodules.vtkCommonDataModel import vtkUnstructuredGrid
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline as Pipeline
from vtkmodules.vtkFiltersCore import vtkAppendFilter
from vtkmodules.vtkFiltersSources import vtkCellTypeSource
from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter
from vtkmodules.vtkIOHDF import vtkHDFReader
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader, vtkXMLUnstructuredGridWriter

from gappy import InputError, Tracker
from gappy.geometry import Coordinate, Geometry
from gappy_daemon.exports import Contents, write_rows
from gappy_daemon.exports.meshes import mesh_of
from gappy_daemon.exports.scene import steps_of
from gappy_daemon.store.reader import StoreReader
from tests.support import channel
from tests.support.site import RATE, START, open_store

both = pytest.mark.parametrize("suffix", [".pvd", ".vtkhdf"])


def read(path):
    """Each step's time and grid. Only ParaView has a reader for the list in a .pvd file."""
    steps = {}
    if path.suffix == ".pvd":
        for entry in ElementTree.parse(path).iter("DataSet"):
            reader = vtkXMLUnstructuredGridReader(file_name=str(path.parent / entry.get("file")))
            reader.Update()
            steps[float(entry.get("timestep"))] = reader.GetOutput()
        return steps
    reader = vtkHDFReader(file_name=str(path))
    reader.UpdateInformation()
    for time in reader.GetOutputInformation(0).Get(Pipeline.TIME_STEPS()) or [0]:  # one has none
        reader.UpdateTimeStep(time)
        steps[time] = vtkUnstructuredGrid()
        steps[time].DeepCopy(reader.GetOutputDataObject(0))
    return steps


def array(data, name):
    return vtk_to_numpy(data.GetArray(name))


def kinds(grid):
    return [grid.GetCellType(cell) for cell in range(grid.GetNumberOfCells())]


def sizes(grid):
    cells = vtkCellSizeFilter()(grid).GetCellData()
    return sum(array(cells, name) for name in ("Length", "Area", "Volume"))


def positions(grid):
    return vtk_to_numpy(grid.GetPoints().GetData())


def with_model(flow, frames, **changes):
    return Contents(Tracker(replace(flow.tracker.model, **changes), channel.TAPS, 0.2), frames)


@both
def test_each_variable_and_its_std_are_at_their_places_and_times(
    cli, flow, arrays, tmp_path, suffix
):
    cli("export", flow.store, "--out", tmp_path / f"a & b{suffix}", "--every", 5)
    steps = read(tmp_path / f"a & b{suffix}")
    assert list(steps) == pytest.approx([0, 5 / RATE, 10 / RATE], abs=1e-6)
    for frame, grid in zip((0, 5, 10), steps.values(), strict=True):
        x, y, _ = map(xr.DataArray, positions(grid).T)
        expected, found = arrays.isel(time=frame).sel(x=x, y=y), grid.GetPointData()
        for name in ("U_x", "U_y", "p", "U_x_std", "U_y_std", "p_std"):
            np.testing.assert_array_equal(array(found, name), expected[name])
        assert np.isnan(array(found, "U_x")).sum() == channel.BLOCK.sum()
        vector = np.column_stack([expected.U_x, expected.U_y, 0 * expected.U_x])
        np.testing.assert_array_equal(array(found, "U"), vector)
        assert kinds(grid) == [9] * 20 * 8
        figures = grid.GetFieldData()
        assert array(figures, "epoch_seconds") == pytest.approx([START + frame / RATE], abs=1e-5)
        assert array(figures, "p_error").tolist() == [expected.p_error]


@both
@pytest.mark.parametrize("on_cells", [False, True])
def test_the_solvers_own_cells_come_back_with_their_values(flow, tmp_path, suffix, on_cells):
    joined = vtkAppendFilter()
    for kind in (12, 13, 42, 25):  # hexahedra, wedges, polyhedra and quadratic hexahedra
        source = vtkCellTypeSource(cell_type=kind, blocks_dimensions=(2, 1, 1))
        joined.AddInputConnection(source.GetOutputPort())
    joined.Update()
    own = joined.GetOutput()
    count = own.GetNumberOfCells() if on_cells else own.GetNumberOfPoints()
    nodes = np.random.default_rng(0).integers(0, channel.BLOCK.size, count)
    nodes[1] = nodes[0]
    (own.GetCellData() if on_cells else own.GetPointData()).AddArray(listed := numpy_to_vtk(nodes))
    listed.SetName("node")
    writer = vtkXMLUnstructuredGridWriter(file_name=str(tmp_path / "m.vtu"), input_data=own)
    writer.SetEncodeAppendedData(on_cells)
    writer.Write()
    geometry = replace(flow.tracker.model.geometry, mesh=(tmp_path / "m.vtu").read_bytes())

    rows, out = flow.rows.part(slice(3)), tmp_path / f"own{suffix}"
    write_rows(out, with_model(flow, 3, geometry=geometry), [rows.part([0]), rows.part([1, 2])])
    for fields, grid in zip(flow.tracker.fields(rows), read(out).values(), strict=True):
        assert kinds(grid) == kinds(own)
        np.testing.assert_array_equal(positions(grid), positions(own))
        np.testing.assert_allclose(sizes(grid), sizes(own))
        assert grid.GetCell(kinds(own).index(42)).GetNumberOfFaces() == 6
        data = grid.GetCellData() if on_cells else grid.GetPointData()
        np.testing.assert_array_equal(array(data, "p"), fields[2].ravel()[nodes])
        np.testing.assert_array_equal(array(data, "U")[:, 1], fields[1].ravel()[nodes])
        kept = (array(each.GetPointData(), "Polynomial") for each in (grid, own))
        np.testing.assert_array_equal(*kept)
    if suffix == ".vtkhdf":
        with h5py.File(out) as file:
            assert len(file["VTKHDF/Points"]) == own.GetNumberOfPoints()


@both
def test_frames_whose_times_repeat_or_go_back_are_all_shown(flow, tmp_path, suffix, capsys):
    seconds = np.array([0, 2, 2, 1, 3, -START])
    rows = flow.rows.part(slice(6))._replace(time=(START + seconds) * 10**9)
    write_rows(out := tmp_path / f"x{suffix}", Contents(flow.tracker, 6), [rows])
    steps, fields = read(out), flow.tracker.fields(rows)
    assert list(steps) == [-START, 0, 1, 2, 2.25, 3]
    for frame, grid in zip((5, 0, 3, 1, 2, 4), steps.values(), strict=True):
        assert array(grid.GetFieldData(), "epoch_seconds").tolist() == [START + seconds[frame]]
        np.testing.assert_array_equal(array(grid.GetPointData(), "p"), fields[frame, 2].ravel())
    assert "repeat a time" in capsys.readouterr().err


@pytest.mark.parametrize(
    "times", [[5], [7, 7, 7], [0, 1, 2, 3, 4, *[9 * 10**18] * 3, 9 * 10**18 + 999]]
)
def test_steps_always_ascend(times):
    _, seconds = steps_of(np.array(times))
    assert (seconds[0], len(seconds)) == (0, len(times))
    assert (np.diff(seconds) > 0).all()


@both
@pytest.mark.parametrize(
    ("given", "written", "vector"),
    [
        (["a/b", "a.b", 'T<"°C">'], ["a_b", "variable_a_b", "T__°C__"], None),
        (["U_x", "U_z", "U"], ["U_x", "U_z", "U"], ("vector_U", [0, None, 1])),
        (["v:0", "v:1", "v:2"], ["v:0", "v:1", "v:2"], ("v", [0, 1, 2])),
    ],
)
def test_no_name_is_lost(flow, tmp_path, suffix, given, written, vector):
    model = flow.tracker.model
    layers = tuple(own._replace(name=n) for own, n in zip(model.layers, given, strict=True))
    taps = replace(channel.TAPS, columns=channel.TAPS.columns | {"quantity": [given[2]] * 5})
    contents = Contents(Tracker(replace(model, layers=layers), taps, 0.2), 1)
    write_rows(out := tmp_path / f"x{suffix}", contents, [flow.rows.part([0])])
    data, fields = read(out)[0].GetPointData(), flow.tracker.fields(flow.rows)[0].reshape(3, -1)
    assert data.GetNumberOfArrays() == 6 + bool(vector)
    np.testing.assert_array_equal([array(data, name) for name in written], fields)
    if vector:
        expected = [0 * fields[0] if part is None else fields[part] for part in vector[1]]
        np.testing.assert_array_equal(array(data, vector[0]).T, expected)


@both
@pytest.mark.parametrize("every", [13, 40])
def test_a_released_store_of_one_variable_keeps_its_name(cli, tmp_path, suffix, every):
    store = Path(__file__).parents[2] / "fixtures/format-1/plate.zarr"
    cli("export", store, "--out", tmp_path / f"x{suffix}", "--every", every)
    stored, name = (
        open_store(store).isel(time=slice(0, None, every)),
        StoreReader(store).model.variable,
    )
    for frame, grid in enumerate(read(tmp_path / f"x{suffix}").values()):
        field, std = (array(grid.GetPointData(), name + end) for end in ("", "_std"))
        np.testing.assert_allclose(field, stored.field[frame].values.ravel(), atol=1e-5)
        assert np.sqrt(np.nanmean(std**2)) == pytest.approx(float(stored.error[frame]), rel=1e-4)
        assert array(grid.GetFieldData(), "seq").tolist() == [frame * every]
    assert frame == 39 // every


def grid(**ticks):
    coordinates = {name: Coordinate((name,), np.array(own, float)) for name, own in ticks.items()}
    valid = np.ones([len(own) for own in ticks.values()], bool)
    return Geometry(tuple(ticks), valid, coordinates, tuple(sorted(ticks, reverse="lon" in ticks)))


def scattered(places, cells=None, axes="xyz"):
    dims, along = ("j", "i")[3 - np.ndim(places) :], np.moveaxis(np.array(places, float), -1, 0)
    coordinates = {axis: Coordinate(dims, own) for axis, own in zip(axes, along, strict=False)}
    return Geometry(dims, np.ones(along.shape[1:], bool), coordinates, tuple(coordinates), cells)


SQUARE = [[0, 0], [2, 0], [0, 1], [2, 1]]


@pytest.mark.parametrize(
    ("geometry", "kind", "total", "columns"),
    [
        (grid(x=[3, 0, 1]), 3, 3, [0]),
        (grid(lat=[50, 40, 30], lon=[10, 20, -10, 0]), 9, 600, [0, 1]),
        (grid(x=[0, 1, 3], z=[0, 2]), 9, 6, [0, 2]),
        (grid(y=[2, 1, 0], z=[0, 5], x=[0, 1, 3]), 12, 30, [0, 1, 2]),
        (grid(z=[0, 5], y=[0, 2], x=[0, 3]), 12, 30, [0, 1, 2]),
        (scattered([[[0, 0], [1, 0], [2, 0]], [[1, 2], [2, 2], [3, 2]]]), 9, 4, [0, 1]),
        (scattered(SQUARE, np.array([[0, 2, 1]], np.int32)), 5, 1, [0, 1]),
        (scattered(SQUARE), 5, 2, [0, 1]),
        (scattered([[*p, z] for p in SQUARE for z in (0, 3)] + [[1, 0.4, 1]]), 10, 6, [0, 1, 2]),
    ],
)
def test_cells_fill_the_domain_once_and_none_is_inside_out(geometry, kind, total, columns):
    mesh = mesh_of(geometry)
    assert set(kinds(mesh.grid)) == {kind}
    assert sizes(mesh.grid).min() > -1e-12
    assert sizes(mesh.grid).sum() == pytest.approx(total)
    found = positions(mesh.grid)[:, columns]
    np.testing.assert_array_equal(found, geometry.all_positions[mesh.nodes])


def test_a_damaged_mesh_is_refused():
    with pytest.raises(InputError, match=r"damaged.*export to \.nc"):
        mesh_of(replace(grid(x=[0, 1]), mesh=b"<VTKFile"))
