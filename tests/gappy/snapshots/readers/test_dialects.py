"""The ways in which particular programs write a format."""

import shutil

import h5py
import meshio
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from gappy import InputError
from gappy.snapshots.meshes.pipelines import as_meant
from gappy.snapshots.runs import SeveralFieldsError
from tests.support import solver_files
from tests.support.fields import PLANE, QUADS, TIMES, assert_heat, heat, opened, sampled

from .test_solvers import exodus


def lines(*columns, separator=" "):
    return "".join(separator.join(map(str, row)) + "\n" for row in np.column_stack(columns))


def saved(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text)
    return path


def xdmf(folder, grids):
    with h5py.File(folder / "a.h5", "w") as file:
        file.update({"cells": QUADS, "points": PLANE})
        file.update({f"at{time}": heat(PLANE, time) for time in TIMES})
    root = '<Xdmf Version="3.0" xmlns:xi="https://www.w3.org/2001/XInclude">'
    return saved(folder / "a.xdmf", f"{root}<Domain>{grids}</Domain></Xdmf>")


def series(name, times, mesh, shape="12 1"):
    steps = "".join(
        f'<Grid Name="{name}">{mesh}<Time Value="{time}"/><Attribute Name="{name}" Center="Node">'
        f'<DataItem Dimensions="{shape}" Format="HDF">a.h5:/at{time}</DataItem></Attribute></Grid>'
        for time in times
    )
    return f'<Grid Name="{name}" GridType="Collection" CollectionType="Temporal">{steps}</Grid>'


def test_fenics_functions_keep_their_own_times_and_values(tmp_path):
    mesh = (
        '<Grid Name="mesh"><Topology TopologyType="Quadrilateral" NumberOfElements="6">'
        '<DataItem Dimensions="6 4" NumberType="Int" Format="HDF">a.h5:/cells</DataItem></Topology>'
        '<Geometry GeometryType="XY"><DataItem Dimensions="12 2" Format="HDF">a.h5:/points'
        "</DataItem></Geometry></Grid>"
    )
    link = '<xi:include xpointer="xpointer(/Xdmf/Domain/Grid[1]/*)"/>'
    path = xdmf(tmp_path, mesh + series("T", TIMES, link) + series("p", TIMES[::3], link))
    assert_heat(opened(path, variable="T"))
    assert_heat(opened(path, variable="p"), TIMES[::3])
    mesh = mesh.removeprefix('<Grid Name="mesh">').removesuffix("</Grid>")
    assert_heat(
        opened(xdmf(tmp_path, series("T", TIMES, mesh) + series("p", TIMES, mesh)), variable="T")
    )


def test_an_even_xdmf_grid_of_two_axes_lies_in_x_and_y(tmp_path):
    items = "".join(f'<DataItem Dimensions="2">{own}</DataItem>' for own in ("0 0", "0.5 0.5"))
    mesh = '<Topology TopologyType="2DCoRectMesh" Dimensions="3 4"/>'
    mesh += f'<Geometry GeometryType="ORIGIN_DXDY">{items}</Geometry>'
    data = opened(xdmf(tmp_path, series("T", TIMES, mesh, "3 4")))
    assert data.geometry.axes == ("x", "y")
    assert_heat(data)


def test_exodus_keeps_the_names_of_a_tensors_components(tmp_path):
    with (
        netCDF4.Dataset(exodus(tmp_path)) as old,
        netCDF4.Dataset(tmp_path / "two.e", "w", format=old.file_format) as new,
    ):
        new.setncatts(old.__dict__)
        for name, own in old.dimensions.items():
            new.createDimension(name, {"num_nod_var": 2, "time_step": None}.get(name, own.size))
        for name, own in [*old.variables.items(), ("vals_nod_var2", old["vals_nod_var1"])]:
            new.createVariable(name, own.dtype, own.dimensions).setncatts(own.__dict__)
            new[name][:] = own[:]
        new["name_nod_var"][:] = [list(own.ljust(33, "\0")) for own in ("e_xx", "e_xy")]
    with pytest.raises(SeveralFieldsError, match="e_xx or e_xy"):
        opened(tmp_path / "two.e")


def test_openfoam_regions_are_read_without_the_unsplit_mesh_and_their_patches(tmp_path):
    case = solver_files.openfoam(tmp_path)
    shutil.copytree(case / "constant/polyMesh", case / "constant/solid/polyMesh")
    (case / "constant/regionProperties").touch()
    for time in TIMES:
        text = (field := case / f"{time:g}/T").read_text()
        saved(field.parent / "solid/T", text)
        field.write_text(text.replace("29", "10")) if not time else field.unlink()
    assert_heat(opened(case))
    assert opened(case, part="solid").parts == ("solid/internalMesh",)


def test_a_folder_for_each_time_may_hold_a_file_for_each_field(tmp_path):
    for time in TIMES:
        for name in "pT":
            text = f"# x y {name}\n{lines(PLANE, heat(PLANE, time))}"
            saved(tmp_path / f"{time:g}/{name}_cut.raw", text)
    assert_heat(opened(tmp_path, variable="T"))
    with pytest.raises(InputError, match="name one series"):
        opened(tmp_path)


def test_a_time_in_single_precision_loses_only_its_false_digits():
    assert [as_meant(float(np.float32(own))) for own in (0.01, 1.6e9 + 128)] == [0.01, 1.6e9 + 128]


@pytest.mark.parametrize(
    ("axes", "heading", "separator"),
    [("x (m),y (m)", "T (K) @ t={}", ","), ("x y", "T (K) @ Time={} s", " ")],
)
def test_comsol_headings_may_state_units(tmp_path, axes, heading, separator):
    text = "% Dimension: 2\n% Expressions: 4\n% "
    text += separator.join([axes, *map(heading.format, TIMES)]) + "\n"
    text += lines(PLANE, *(heat(PLANE, time) for time in TIMES), separator=separator)
    data = opened(saved(tmp_path / "a.txt", text))
    assert (data.variable, data.geometry.axes) == ("T", ("x", "y"))
    assert_heat(data)


def test_comsols_vtk_export_has_an_array_for_each_step(tmp_path):
    arrays = {f"Flux,_x-component_@_t={time:g},_h2_a=5": heat(PLANE, time) for time in TIMES}
    points = np.pad(PLANE, [(0, 0), (0, 1)])
    meshio.write_points_cells(tmp_path / "a.vtu", points, [("quad", QUADS)], arrays)
    assert_heat(opened(tmp_path / "a.vtu", variable="Flux_x"))


@pytest.mark.parametrize(
    "header",
    [
        'VARIABLES = "x/D" "y/D" "T"\nZONE T="t={} s", I=4, J=3',
        'TITLE="a zone b=1" VARIABLES="X mm", "Y mm", "T" ZONE T=" Time {:E}" I=4, J=3',
        'VARIABLES = X Y T\nVARAUXDATA 1 a="b"\nZONE I=4 J=3 SOLUTIONTIME={}\nAUXDATA I="7"',
    ],
)
def test_tecplot_headers_differ(tmp_path, header):
    text = "".join(f"{header.format(time)}\n{lines(PLANE, heat(PLANE, time))}" for time in TIMES)
    assert_heat(opened(saved(tmp_path / "a.dat", text.replace("\n0.0 ", "\n0.1-100 "))))


def test_tecplot_zones_that_come_again_are_the_next_step(tmp_path):
    zones = [lines(own, heat(own, time)) for time in TIMES for own in (PLANE[:8], PLANE[4:])]
    text = "VARIABLES = X Y T\n" + "".join(f"ZONE I=4 J=2\n{own}" for own in zones)
    assert_heat(opened(saved(tmp_path / "a.dat", text)), stated=range(4))


def test_cfd_posts_places_are_joined_without_their_faces(tmp_path):
    for time in TIMES:
        text = "".join(
            f"[Name]\nPlane\n\n[Data]\nX [ m ], Y [ m ], T [ K ]\n"
            f"{lines(own, heat(own, time), separator=', ')}\n[Faces]\n0, 1, 2\n\n"
            for own in (PLANE[:4], PLANE[4:])
        )
        saved(tmp_path / f"{time}.csv", text)
    data = opened(tmp_path)
    assert data.geometry.shape == (3, 4)
    assert_heat(data)


def test_star_ccms_components_make_a_vector(tmp_path):
    text = "X,Y,V[i] (m/s),V[j] (m/s)\n" + lines(PLANE, PLANE, separator=",")
    data = opened(saved(tmp_path / "a.csv", text), variable="V")
    assert [own.name for own in data.variables] == ["V_x", "V_y"]


@pytest.mark.parametrize(
    "spell",
    [
        lambda frame: lines(frame, separator=",") + "\n",
        lambda frame: "Frame 1," + lines(frame, separator=",").replace("\n", "\n,")[:-1],
        lambda frame: lines(range(1, 7), frame, separator=",") + "\n",
    ],
)
def test_one_file_may_hold_a_cameras_frames(tmp_path, spell):
    frames = np.random.default_rng(0).uniform(20, 30, (3, 6, 10))
    data = opened(saved(tmp_path / "a.csv", "".join(map(spell, frames))), step=1)
    np.testing.assert_allclose(data.runs[0].read(), frames.reshape(3, -1))


def test_a_vector_in_an_array_is_offered_by_its_components(tmp_path):
    savemat(tmp_path / "a.mat", {"X_star": PLANE, "t": TIMES, "U": np.ones((12, 2, 4))})
    with pytest.raises(SeveralFieldsError, match="U_x or U_y"):
        opened(tmp_path / "a.mat")


def test_nodes_with_levels_keep_both_their_coordinates():
    levels = [[heat(np.insert(PLANE, 2, z, axis=1), time) for z in (0, 1)] for time in TIMES]
    places = {"time": TIMES, "z": [0, 1], "x": ("node", PLANE[:, 0]), "y": ("node", PLANE[:, 1])}
    data = opened(xr.Dataset({"T": (("time", "z", "node"), levels)}, places))
    assert_heat(data)
    assert sampled(data, (0.2, 0.3, 0.4)) == pytest.approx(heat([(0.2, 0.3, 0.4)], TIMES[-1]))


def test_several_steps_in_one_vtu_are_refused(tmp_path):
    text = '<VTKFile type="UnstructuredGrid"><DataArray Name="T" TimeStep="1"/></VTKFile>'
    with pytest.raises(InputError, match="a file for each"):
        opened(saved(tmp_path / "a.vtu", text))


def test_initial_conditions_that_need_openfoam_are_left_out(tmp_path, capsys):
    first = solver_files.openfoam(tmp_path) / "0/T"
    first.write_text(first.read_text().replace("walls", '#includeEtc "constraints"\nwalls'))
    assert_heat(opened(tmp_path), TIMES[1:])
    assert "initial conditions are left out" in capsys.readouterr().err


def test_xdmf_may_include_another_file(tmp_path):
    mesh = '<Topology TopologyType="2DSMesh" Dimensions="3 4"/><Geometry GeometryType="XY">'
    mesh += '<DataItem Dimensions="12 2" Format="HDF">a.h5:/points</DataItem></Geometry>'
    xdmf(tmp_path, series("T", TIMES, mesh, "3 4"))
    text = '<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain><xi:include href="a.xdmf" '
    text += 'xpointer="xpointer(//Xdmf/Domain/Grid)"/></Domain></Xdmf>'
    assert_heat(opened(saved(tmp_path / "all.xdmf", text)))


def test_the_pde_toolbox_has_its_mesh_in_p_and_t(tmp_path):
    triangles = np.vstack([QUADS[:, :3], QUADS[:, [0, 2, 3]]]) + 1
    mesh = {"p": PLANE.T, "e": np.ones((7, 10)), "t": np.vstack([triangles.T, np.ones(12)])}
    field = np.column_stack([heat(PLANE, time) for time in TIMES])
    savemat(tmp_path / "a.mat", mesh | {"u": field, "tlist": TIMES})
    data = opened(tmp_path / "a.mat")
    assert_heat(data)
    np.testing.assert_array_equal(data.geometry.cells, triangles - 1)
