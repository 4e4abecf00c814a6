"""VTK's own files: XML, also in pieces and blocks; VTKHDF; and the older .vtk."""

import re
import shutil
import tempfile
from functools import partial
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..series import Entry
from .comsol import steps_in_names
from .file import File

NAME = "VTK"

_XML = re.compile(rb"<VTKFile\b[^>]*?\btype=[\"'](\w+)")
_LEGACY = b"# vtk DataFile"
_STAMPS = ("TimeValue", "TIME", "Time", "time")


def recognises(file: File) -> bool:
    is_text = file.head.startswith(_LEGACY) or _XML.search(file.head, 0, 4096)
    return bool(is_text) or "VTKHDF" in file.hdf5_names


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import as_meant, entries_of, output_of

    path, make = file.path, maker(file)
    entries = entries_of(path, make, file.selection.parts)
    is_unstated = len(entries) == 1 and not entries[0].time  # the legacy reader always says 0
    if is_unstated and any(name.encode() in file.head for name in _STAMPS):
        fields = output_of(path, make).GetFieldData()
        stamps = [own for own in map(fields.GetArray, _STAMPS) if own and own.GetNumberOfValues()]
        return [entries[0]._replace(time=as_meant(stamps[0].GetTuple1(0)) if stamps else None)]
    if is_unstated and _mentions(path, b"_@_"):
        return steps_in_names(entries[0])
    return entries


def _mentions(path: Path, text: bytes) -> bool:
    with path.open("rb") as file, mmap(file.fileno(), 0, access=ACCESS_READ) as content:
        return content.find(text) >= 0


def maker(file: File) -> "partial[Any]":
    if not recognises(file):
        raise InputError(f"{file.path} is not a VTK file, or is cut off")
    if re.search(rb'<DataArray [^>]*\bTimeStep="[1-9]', file.head):  # VTK misreads the later ones
        raise InputError(f"{file.path} holds several steps; write a file for each, or VTKHDF")
    found = _XML.search(file.head, 0, 4096)
    kind = "HDF" if file.is_hdf5 else found[1].decode() if found else "legacy"
    if kind == "legacy":
        _check_whole(file.path)
    return partial(_reader, file.path, kind)


def _check_whole(path: Path) -> None:
    """Its reader leaves what the file lacks unset, in silence. So one more array must be found."""
    from ..meshes.pipelines import output_of

    with tempfile.NamedTemporaryFile() as longer, path.open("rb") as original:
        shutil.copyfileobj(original, longer)
        longer.write(b"\nFIELD end 1\nend 1 1 unsigned_char\n0\n")
        longer.flush()
        mesh = output_of(path, partial(_reader, Path(longer.name), "legacy"))
    places = (mesh.GetAttributesAsFieldData(kind) for kind in range(3)) if mesh else ()
    if not any(own and own.HasArray("end") for own in places):
        raise InputError(f"{path} is cut off or damaged; copy or write it again")


def _reader(path: Path, kind: str) -> Any:
    reader: Any
    if kind == "HDF":
        from vtkmodules.vtkIOHDF import vtkHDFReader

        reader = vtkHDFReader()
    elif kind == "legacy":
        from vtkmodules.vtkIOLegacy import vtkGenericDataObjectReader

        reader = vtkGenericDataObjectReader()
        for arrays in ("Scalars", "Vectors", "Tensors", "Fields"):
            getattr(reader, f"ReadAll{arrays}On")()
    else:
        from vtkmodules import vtkIOXML

        name = kind.removeprefix("vtk").replace("MultiBlockDataSet", "MultiBlockData")
        if "AMR" in name or not hasattr(vtkIOXML, f"vtkXML{name}Reader"):
            raise InputError(f"{path} holds a {kind}, which is not read; resample it to a .vtu")
        reader = getattr(vtkIOXML, f"vtkXML{name}Reader")()
    reader.SetFileName(str(path))
    return reader
