"""CGNS, in HDF5 or in the older ADF."""

from functools import partial
from pathlib import Path
from typing import Any

from ..series import Entry
from .file import File

NAME = "CGNS"


def recognises(file: File) -> bool:
    return "CGNSLibraryVersion" in file.hdf5_names or b"ADF Database" in file.head[:32]


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    parts = file.selection.parts
    return entries_of(file.path, partial(_reader, file.path, bool(parts)), parts)


def _reader(path: Path, with_patches: bool) -> Any:
    from vtkmodules.vtkIOCGNSReader import vtkCGNSReader

    reader = vtkCGNSReader()
    reader.SetFileName(str(path))
    reader.SetLoadBndPatch(with_patches)
    reader.UpdateInformation()
    reader.EnableAllBases()
    reader.EnableAllPointArrays()
    reader.EnableAllCellArrays()
    return reader
