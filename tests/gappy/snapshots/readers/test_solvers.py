"""Each solver's format gives the same field at the same times."""

import json

import meshio
import netCDF4
import numpy as np
import pytest
from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkIOHDF import vtkHDFWriter
from vtkmodules.vtkIOLegacy import vtkUnstructuredGridWriter

from gappy import InputError
from tests.support import solver_files
from tests.support.fields import (
    PLANE,
    QUADS,
    TIMES,
    assert_heat,
    box,
    carrying,
    heat,
    opened,
    sampled,
    written,
)


def xdmf(folder):
    with meshio.xdmf.TimeSeriesWriter(folder / "plate.xdmf") as writer:
        writer.write_points_cells(PLANE, [("quad", QUADS)])
        for time in TIMES:
            writer.write_data(time, point_data={"T": heat(PLANE, time)})
    return folder / "plate.xdmf"


def exodus(folder):
    """In two blocks."""
    with netCDF4.Dataset(folder / "plate.e", "w", format="NETCDF3_64BIT_OFFSET") as file:
        file.setncatts({"api_version": np.float32(8), "version": np.float32(8), "title": "plate"})
        file.setncatts({"floating_point_word_size": np.int32(8), "file_size": np.int32(1)})
        sizes = {"len_name": 33, "time_step": None, "num_dim": 2, "num_nodes": 12, "num_elem": 6}
        sizes |= {"num_el_blk": 2, "num_nod_var": 1}
        sizes |= {
            f"num_{a}{n}": s for n in (1, 2) for a, s in (("el_in_blk", 3), ("nod_per_el", 4))
        }
        for name, size in sizes.items():
            file.createDimension(name, size)

        def put(name, kind, dims, values):
            file.createVariable(name, kind, dims.split())[:] = values
            return file[name]

        put("time_whole", "f8", "time_step", TIMES)
        put("eb_status", "i4", "num_el_blk", [1, 1])
        put("eb_prop1", "i4", "num_el_blk", [1, 2]).setncattr("name", "ID")
        for n, axis in enumerate("xy"):
            put(f"coord{axis}", "f8", "num_nodes", PLANE[:, n])
            dims = f"num_el_in_blk{n + 1} num_nod_per_el{n + 1}"
            put(f"connect{n + 1}", "i4", dims, QUADS[3 * n : 3 * n + 3] + 1).elem_type = "QUAD4"
        put("name_nod_var", "S1", "num_nod_var len_name", [list("T".ljust(33, "\0"))])
        put("vals_nod_var1", "f8", "time_step num_nodes", [heat(PLANE, time) for time in TIMES])
    return folder / "plate.e"


def steps(folder, suffix, *writer, stamp=None):
    for number, time in enumerate(TIMES):
        grid = carrying(box(), time)
        if stamp:
            grid.GetFieldData().AddArray(array := numpy_to_vtk(np.array([time]), deep=True))
            array.SetName(stamp)
        written(folder / f"plate_{9 - number if stamp else time:g}{suffix}", grid, *writer)
    return folder


def series(folder):
    files = [{"name": f"plate_{time:g}.vtu", "time": time} for time in TIMES]
    listed = {"file-series-version": "1.0", "files": files}
    (steps(folder, ".vtu") / "plate.vtu.series").write_text(json.dumps(listed))
    return folder


def collection_of_parts(folder):
    rows = ""
    for time in TIMES:
        for part in range(2):
            path = written(
                folder / f"{part}-{time}.vtu", carrying(box(shift=(3 * part, 0, 0)), time)
            )
            rows += f'<DataSet timestep="{time}" part="{part}" file="{path.name}"/>'
    text = f'<VTKFile type="Collection"><Collection>{rows}</Collection></VTKFile>'
    (folder / "plate.pvd").write_text(text)
    return folder / "plate.pvd"


def tecplot(folder):
    """In blocks, with the mesh given once."""
    text = 'TITLE = "plate"\nVARIABLES = "X [m]"\n"Y [m]"\n"T [K]"\n'
    for number, time in enumerate(TIMES):
        text += f'ZONE T="plate"\n STRANDID=1, SOLUTIONTIME={time}\n Nodes=12, Elements=6, '
        text += "ZONETYPE=FEQuadrilateral\n DATAPACKING=BLOCK\n VARLOCATION=([3]=CELLCENTERED)\n"
        values = heat(PLANE[QUADS].mean(axis=1), time)
        if number:
            text += " VARSHARELIST=([1-2]=1), CONNECTIVITYSHAREZONE=1\n"
        rows = [values] if number else [*PLANE.T, values, *(QUADS + 1)]
        text += "".join(" ".join(map(str, row)) + "\n" for row in rows)
    (folder / "plate.dat").write_text(text)
    return folder / "plate.dat"


def tecplot_by_point(folder):
    text = "VARIABLES = X, Y, T\n"
    for time in TIMES:
        rows = np.column_stack([PLANE, heat(PLANE, time)])
        text += f"ZONE I=4, J=3, F=POINT, SOLUTIONTIME={time}\n"
        text += "".join(", ".join(map(str, row)) + "\n" for row in rows)
    (folder / "plate.tec").write_text(text)
    return folder / "plate.tec"


WRITERS = {
    "OpenFOAM": (solver_files.openfoam, 12, "K"),
    "OpenFOAM in pieces": (lambda folder: solver_files.openfoam(folder, 3), 12, "K"),
    "Exodus": (exodus, 12, None),
    "XDMF": (xdmf, 12, None),
    "EnSight": (solver_files.ensight, 12, None),
    "CGNS": (lambda folder: solver_files.cgns(folder / "plate.cgns"), 12, None),
    "Fluent CFF": (solver_files.fluent, 6, "K"),
    "Tecplot": (tecplot, 6, "K"),
    "Tecplot by point": (tecplot_by_point, 12, None),
    "VTK by name": (lambda folder: steps(folder, ".vtu"), 36, None),
    "VTK by TimeValue": (lambda folder: steps(folder, ".vtu", stamp="TimeValue"), 36, None),
    "VTK legacy": (lambda to: steps(to, ".vtk", vtkUnstructuredGridWriter, stamp="TIME"), 36, None),
    "VTK in HDF": (lambda folder: steps(folder, ".vtkhdf", vtkHDFWriter), 36, None),
    "ParaView series": (series, 36, None),
    "ParaView collection": (collection_of_parts, 63, None),
}


@pytest.fixture(autouse=True)
def _in_its_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # where meshio puts its HDF5 file


@pytest.mark.parametrize("name", WRITERS)
def test_a_solvers_files_give_their_field_with_its_times_and_units(tmp_path, name):
    write, points, units = WRITERS[name]
    data = opened(write(tmp_path))
    assert data.format.startswith(name.split()[0])
    assert (data.geometry.points, data.attrs.get("units")) == (points, units)
    assert_heat(data)
    corner = [0.05, 0.1, 0.2][: len(data.geometry.axes)]
    np.testing.assert_allclose(sampled(data, corner), heat([corner], 2), rtol=1e-6)


@pytest.mark.parametrize("name", ["Exodus", "CGNS", "Tecplot", "XDMF"])
def test_the_content_tells_the_format_whatever_the_name(tmp_path, name):
    assert_heat(opened(WRITERS[name][0](tmp_path).rename(tmp_path / "result.out")))


@pytest.mark.parametrize(
    ("name", "file"),
    [
        ("OpenFOAM", "1/T"),
        ("Exodus", "plate.e"),
        ("XDMF", "plate.h5"),
        ("XDMF", "plate.xdmf"),
        ("EnSight", "T.002"),
        ("CGNS", "plate.cgns"),
        ("Fluent CFF", "plate-1-00010.dat.h5"),
        ("Tecplot", "plate.dat"),
        ("VTK by name", "plate_1.vtu"),
        ("VTK legacy", "plate_7.vtk"),
        ("VTK in HDF", "plate_1.vtkhdf"),
    ],
)
def test_a_file_that_is_cut_off_is_refused(tmp_path, name, file):
    path, whole = WRITERS[name][0](tmp_path), (tmp_path / file).read_bytes()
    (tmp_path / file).write_bytes(whole[: len(whole) * 85 // 100])
    with pytest.raises(InputError, match=r"cut off|damaged|not whole|asks for"):
        opened(path)


def test_a_case_and_its_steps_named_together_count_once(tmp_path):
    solver_files.fluent(tmp_path)
    assert opened(*sorted(tmp_path.glob("*.h5"))).count == len(TIMES)


def test_a_step_that_lacks_the_variable_is_left_out_with_a_warning(tmp_path, capsys):
    case = solver_files.openfoam(tmp_path)
    (case / "0/T").unlink()
    assert_heat(opened(case, variable="T"), TIMES[1:])
    assert "lacks the variable" in capsys.readouterr().err


def test_exodus_still_opens_by_its_netcdf_names_and_with_all_blocks(tmp_path):
    data = opened(exodus(tmp_path), variable="vals_nod_var1", time_dim="time_step")
    assert len(np.unique(data.geometry.cells)) == 12
    assert_heat(data)


@pytest.mark.parametrize(
    ("name", "content", "said"),
    [
        ("a", b"GRIB\0\0\1\2" * 9, "is GRIB.*cdo"),
        ("a.plt", b"#!TDV112\1\0\0\0" * 9, "binary Tecplot.*ASCII"),
        ("a.mph", b"PK\3\4", "a COMSOL model.*spreadsheet"),
        ("a.dat", b'(0 "fluent")\n', "Fluent's older format"),
        ("a.txt", b"time,a,b\n0,1,2\n1,2,3\n", "gappy replay"),
        ("a.bin", bytes(range(256)), "no known format"),
        ("a.nc", b"", "is empty"),
    ],
    ids=range(7),
)
def test_a_format_that_is_not_read_is_named_with_a_way_out(tmp_path, name, content, said):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=said):
        opened(tmp_path / name)
