import numpy as np
import pytest
from vtkmodules.vtkCommonDataModel import VTK_HEXAHEDRON, VTK_TETRA

from gappy.geometry import Coordinate, Geometry
from gappy_daemon.web import solids
from tests.support import fields


def area(solid, surface):
    a, b, c = solid.corners(surface)[surface.triangles].transpose(1, 0, 2)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def grid(valid):
    ticks = {"x": np.linspace(3, 0, 7), "y": np.linspace(0, 2, 5), "z": np.array([0, 0.5, 2])}
    coordinates = {axis: Coordinate((axis,), own) for axis, own in ticks.items()}
    return Geometry(("z", "y", "x"), valid, coordinates, ("x", "y", "z"))


@pytest.mark.parametrize("kind", [VTK_HEXAHEDRON, VTK_TETRA, "grid", "thinned grid"])
def test_a_box_has_its_skin_and_whole_cuts(kind, tmp_path, monkeypatch):
    geometry = grid(np.ones((3, 5, 7), bool))
    if kind == "thinned grid":
        monkeypatch.setattr(solids, "_MOST_BOXES", 10)
    elif kind != "grid":
        meshes = (fields.carrying(fields.box(kind), time) for time in (0.0, 1.0))
        paths = [fields.written(tmp_path / f"m{n}.vtu", own) for n, own in enumerate(meshes)]
        geometry = fields.opened(*paths).geometry
    solid = solids.Solid(geometry)
    assert area(solid, solid.skin) == pytest.approx(32)
    for at in (0, 0.7, 1, 3):
        cut = solid.cut(0, at)
        assert area(solid, cut) == pytest.approx(4)
        np.testing.assert_allclose(cut.matrix @ geometry.positions[:, 0], at)
    assert solid.cut(0, 9).triangles.size == 0


def test_a_mask_is_left_out():
    valid = np.ones((3, 5, 7), bool)
    valid[..., :2] = False
    solid = solids.Solid(grid(valid))
    assert (area(solid, solid.skin), area(solid, solid.cut(2, 1))) == pytest.approx((24, 4))


def test_a_surface_in_space_is_all_skin():
    x, y = np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 4))
    coordinates = {a: Coordinate(("j", "i"), c) for a, c in zip("xyz", (x, y, x), strict=True)}
    solid = solids.Solid(Geometry(("j", "i"), np.ones(x.shape, bool), coordinates, tuple("xyz")))
    assert (area(solid, solid.skin), solid.cut(0, 0.4).triangles.size) == (pytest.approx(2**0.5), 0)
