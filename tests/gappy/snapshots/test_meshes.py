"""Cells of every kind bound the domain, and interpolate as their solver did."""

from dataclasses import replace

import numpy as np
import pytest
from vtkmodules import vtkCommonDataModel as vtk
from vtkmodules.vtkFiltersSources import vtkCylinderSource
from vtkmodules.vtkIOXML import vtkXMLMultiBlockDataWriter

import gappy
from gappy import InputError
from gappy_training.placement.regions import boundary
from tests.support.fields import box, carrying, heat, opened, points, sampled, written

INSIDE = np.array([[0.3, 0.45, 0.8], [2.71, 1.2, 0.15], [3, 2, 1.3], [0, 0, 0]])


def linear(at):
    return heat(at, 1.0)


def trilinear(at):
    return 1 + at[:, 0] * at[:, 1] * at[:, 2]


def quadratic(at):
    return 1 + at[:, 0] ** 2 - 3 * at[:, 0] * at[:, 1] + at[:, 1] ** 2


@pytest.mark.parametrize(
    ("kind", "field"),
    [
        ("TETRA", linear),
        ("PYRAMID", linear),
        ("POLYHEDRON", linear),
        ("HEXAHEDRON", trilinear),
        ("WEDGE", lambda at: 1 + at[:, 0] * at[:, 2]),
        ("QUADRATIC_TETRA", quadratic),
        ("QUADRATIC_HEXAHEDRON", quadratic),
        ("TRIQUADRATIC_HEXAHEDRON", quadratic),
        ("QUADRATIC_WEDGE", quadratic),
        ("LAGRANGE_HEXAHEDRON", quadratic),
        ("QUADRATIC_TRIANGLE", quadratic),
        ("QUADRATIC_QUAD", quadratic),
    ],
)
def test_a_field_that_the_cells_can_show_is_sampled_exactly(tmp_path, kind, field):
    data = opened(written(tmp_path / "a.vtu", carrying(box(getattr(vtk, f"VTK_{kind}")), field)))
    inside = INSIDE[:, : len(data.geometry.axes)]
    np.testing.assert_allclose(sampled(data, *inside), field(inside), atol=2e-4)
    with pytest.raises(InputError, match="outside the domain"):
        sampled(data, inside[2] + 0.2)


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_bent_mesh_keeps_its_hollow_and_reads_up_to_its_round_wall(tmp_path, on_cells):
    grid = box(cells=(3, 12, 2))
    radius, angle = 2 + points(grid)[:, 0] / 3, points(grid)[:, 1] * np.pi / 12
    points(grid)[:, :2] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    data = opened(written(tmp_path / "a.vtu", carrying(grid, 1.0, on_cells=on_cells)))
    within, on_wall = [[0.3, 2.5, 0.1], [-2.1, 0.5, 2]], [3 * np.cos(0.13), 3 * np.sin(0.13), 1]
    np.testing.assert_allclose(sampled(data, *within), linear(within), atol=1e-3)
    np.testing.assert_allclose(sampled(data, on_wall), linear([on_wall]), atol=0.07)
    with pytest.raises(InputError, match="outside the domain"):
        sampled(data, [0, 1, 1])


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_surface_in_space_takes_sensors_on_it_and_none_within_it(tmp_path, on_cells):
    source = vtkCylinderSource(resolution=24, radius=1, height=0.2, capping=False)
    source.Update()
    grid = carrying(source.GetOutput(), lambda at: at[:, 0], on_cells=on_cells)
    data = opened(written(tmp_path / "a.vtp", grid), variable="T")
    axes = ["xyz".index(axis) for axis in data.geometry.axes]
    place = np.array([np.cos(1.0), 0.03, np.sin(1.0)])[axes]
    np.testing.assert_allclose(sampled(data, place), np.cos(1.0), atol=0.01)
    with pytest.raises(InputError, match="outside the domain"):
        sampled(data, 0.8 * place)


@pytest.mark.parametrize("kind", [vtk.VTK_HEXAHEDRON, vtk.VTK_POLYHEDRON, vtk.VTK_QUAD])
def test_a_case_one_cell_thick_is_a_plane_that_reaches_its_walls(tmp_path, kind):
    grid = carrying(box(kind, (3, 2, 1)), lambda at: linear(at[:, :2]), on_cells=True)
    data = opened(written(tmp_path / "a.vtu", grid))
    assert (data.geometry.axes, data.geometry.points) == (("x", "y"), 6)
    np.testing.assert_allclose(sampled(data, *INSIDE[:, :2]), linear(INSIDE[:, :2]))
    corners = data.geometry.positions[data.geometry.simplices]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 2 == pytest.approx(2)


@pytest.fixture
def assembly(tmp_path):
    fluid = carrying(carrying(box(shift=(3, 0, 0)), 1.0), 2.0, "speed")
    parts = {"solid": carrying(box(), 1.0), "fluid": fluid, "lid": carrying(box(vtk.VTK_QUAD), 9.0)}
    tree = vtk.vtkMultiBlockDataSet()
    for number, (name, grid) in enumerate(parts.items()):
        tree.SetBlock(number, grid)
        tree.GetMetaData(number).Set(tree.NAME(), name)
    return written(tmp_path / "a.vtm", tree, vtkXMLMultiBlockDataWriter)


def test_blocks_are_joined_and_what_is_left_out_is_named(assembly, capsys):
    data = opened(assembly, variable="T")
    assert (data.parts, data.geometry.points) == (("solid", "fluid"), 7 * 3 * 3)
    np.testing.assert_allclose(data.runs[0].read()[0], linear(data.geometry.positions))
    assert "lid" in capsys.readouterr().err


def test_a_variable_that_one_block_lacks_is_masked_there(assembly):
    data = opened(assembly, variable=("T", "speed"))
    assert [own.geometry.points for own in data.variables] == [63, 36]


def test_one_block_can_be_chosen(assembly):
    assert opened(assembly, part="lid").geometry.axes == ("x", "y")
    with pytest.raises(InputError, match="no part 'fluids'; did you mean 'fluid'"):
        opened(assembly, part="fluids")


@pytest.mark.parametrize("on_cells", [False, True])
def test_a_model_keeps_its_cells(tmp_path, plant, on_cells):
    grid = carrying(box(), 1.0, on_cells=on_cells)
    geometry = opened(written(tmp_path / "a.vtu", grid)).geometry
    own = replace(plant.model().geometry, mesh=geometry.mesh, elements=geometry.elements)
    replace(plant.model(), geometry=own).save(tmp_path / "a.gappy")
    kept = gappy.load(tmp_path / "a.gappy").geometry
    assert kept.mesh == geometry.mesh
    one, other = (replace(geometry, elements=e.elements) for e in (geometry, kept))
    assert (one.sampling(INSIDE, "abcd") != other.sampling(INSIDE, "abcd")).nnz == 0


@pytest.mark.parametrize("kind", [vtk.VTK_HEXAHEDRON, vtk.VTK_POLYHEDRON])
def test_the_cells_centres_are_joined_without_gap_or_overlap(tmp_path, kind):
    grid = carrying(box(kind, (4, 4, 3)), 1.0, on_cells=True)
    geometry = opened(written(tmp_path / "a.vtu", grid)).geometry
    corners = geometry.positions[geometry.simplices]
    assert np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1])).sum() / 6 == pytest.approx(18)
    assert (~boundary(geometry)).sum() == 4
