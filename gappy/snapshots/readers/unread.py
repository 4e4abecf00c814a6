"""Formats that hold no snapshots that we read: what they are, and how to get there."""

import re

from ...errors import InputError
from ...formats.signatures import OLD_WORKBOOK, OTHER_ARCHIVE, PICKLE, ZIP
from .file import File

_PARAVIEW = "open it in ParaView, and save it as .pvd"
_FRAMES = "export the temperatures from the camera's software, as a CSV for each frame"
# By a pattern at the file's start, or else by its name.
_KNOWN: list[tuple[bytes, str, str, str]] = [
    (rb".{0,64}GRIB", r"\.gri?b2?", "GRIB", "convert it with `cdo -f nc copy in.grib out.nc`"),
    (rb"\x0e\x03\x13\x01", "", "HDF4", "convert it with `h4toh5` or `ncl_convert2nc`"),
    (rb"#!TDV|#!SZPLT", "", "binary Tecplot", "write it as ASCII with Tecplot's File > Write Data"),
    (b"", r"\.mph", "a COMSOL model", "export its data as a spreadsheet or as .vtu"),
    (b"", r"\.odb", "an Abaqus database", "export it as .vtu, for example with odb2vtk"),
    (b"", r"\.(rst|rth)", "an Ansys result", "export a text file for each step, with locations"),
    (b"", r"\.(res|trn)", "a CFX result", "export it as CGNS or EnSight"),
    (b"", r"\.simh?", "a STAR-CCM+ simulation", "export it as CGNS or EnSight"),
    (
        rb"\s*\(\d+ [\"(]",
        r"\.cas(\.gz)?",
        "Fluent's older format",
        "save it as .cas.h5 and .dat.h5",
    ),
    (rb"\$MeshFormat", "", "a Gmsh file", "convert it with `meshio convert in.msh out.vtu`"),
    (b"", r"\.r?med", "MED", "convert it with `meshio convert in.med out.vtu`"),
    (b"", r"\.frd", "a CalculiX result", "convert it with `ccx2paraview in.frd vtu`"),
    (b"", r"\.op2", "a Nastran result", "convert it to .vtu with pyNastran"),
    (b"", r"d3plot\d*", "an LS-DYNA result", _PARAVIEW),
    (b"", r"\.bp\d?", "ADIOS2", _PARAVIEW),
    (b"", r"\.(silo|pvsm|p3d|q|nek5000)", "a format that ParaView opens", _PARAVIEW),
    (b"", r"\.(sf|smv|bf)", "an FDS result", "write a CSV for each step with fds2ascii"),
    (rb"FFF\0", r"\.(seq|csq|ats|ravi|is2|irb)", "an infrared recording", _FRAMES),
    (rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*", "", "an image", _FRAMES),
    (PICKLE, "", "a pickle, which could run code", "save the arrays with numpy.savez"),
    (rb".{0,2000}FoamFile", "", "one file of an OpenFOAM case", "name the case's folder"),
]


# These may hold a recording.
_CONTAINERS: list[tuple[bytes, str, str, str]] = [
    (rb"PAR1", "", "Parquet", "`gappy replay` reads logs; save fields as CSV or NetCDF"),
    (OLD_WORKBOOK, r"\.(xlsx|ods)", "a workbook", "save each step's sheet as CSV"),
    (ZIP + rb"|\x1f\x8b|" + OTHER_ARCHIVE, r"\.tar", "an archive", "unpack it"),
]


def known_as(file: File, containers: bool = False) -> InputError | None:
    for start, name, what, remedy in _KNOWN + _CONTAINERS * containers:
        if (start and re.match(start, file.head, re.DOTALL)) or (
            name and re.search(f"{name}$", file.path.name, re.IGNORECASE)
        ):
            return InputError(f"{file.path} is {what}, which is not read as snapshots; {remedy}")
    return None


def refusal(file: File) -> InputError:
    if not file.head:
        return InputError(f"{file.path} is empty")
    if known := known_as(file, containers=not file.lines):
        return known
    if file.lines:
        return InputError(
            f"{file.path} is text, but no snapshot: a table needs a header that names the "
            "coordinates, such as x,y,T, and a matrix holds only numbers. `gappy replay` reads "
            "logs of sensors"
        )
    return InputError(
        f"{file.path} is in no known format of snapshots; export it as NetCDF, VTK, XDMF, EnSight, "
        "CGNS or CSV"
    )
