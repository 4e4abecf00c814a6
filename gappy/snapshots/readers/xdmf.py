"""XDMF, as FEniCS and meshio write it, with its values in the XML or in an HDF5 file beside it."""

import re
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from ...errors import InputError
from ..series import Entry
from .file import File

NAME = "XDMF"


def recognises(file: File) -> bool:
    return bool(re.search(rb"<Xdmf\b", file.head[:4096]))


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    grids = _checked(file.path).iterfind("Domain/Grid")
    bare = {own.get("Name") for own in grids if own.find(".//Attribute") is None}
    return entries_of(file.path, partial(_reader, file.path, bare), file.selection.parts)


def _checked(path: Path) -> ElementTree.Element:
    """VTK's reader ends the process, or gives zeros, where values are missing."""
    import h5py

    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not whole XML ({error}); copy or write it again") from None
    if any(own.get("ItemType") == "FiniteElementFunction" for own in root.iter("Attribute")):
        raise InputError(f"{path} is a FEniCS checkpoint; use XDMFFile.write, not write_checkpoint")
    wanted: dict[Path, set[str]] = {}
    for item in root.iter("DataItem"):
        if item.get("Format") == "HDF" and not item.get("Reference") and ":" in (item.text or ""):
            name, _, array = str(item.text).strip().rpartition(":")
            wanted.setdefault(path.parent / name, set()).add(array)
    for heavy, arrays in wanted.items():
        try:
            with h5py.File(heavy, locking=False) as values:
                lacking = sorted(array for array in arrays if array not in values)
        except OSError:
            raise InputError(f"{path} needs {heavy}, which is missing or damaged") from None
        if lacking:
            raise InputError(f"{path} needs {lacking[0]} in {heavy}, which lacks it")
    return root


def _reader(path: Path, bare: set[str | None]) -> Any:
    """A `bare` grid only lends its mesh, yet VTK gives it the values of the first step."""
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    reader.SetFileName(str(path.absolute()))
    reader.UpdateInformation()
    for name in map(reader.GetGridName, range(reader.GetNumberOfGrids())):
        reader.SetGridStatus(name, name not in bare)
    return reader
