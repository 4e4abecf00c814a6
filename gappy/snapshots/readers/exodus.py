"""Exodus II, as MOOSE, Sierra and Cubit write it. Displacements do not move the mesh."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..series import Entry
from .file import File
from .netcdf import check_whole

NAME = "Exodus"

# After a restart, and for each process. From any one of them, VTK reads them all.
_PIECE = re.compile(r"(-s\.?\d+)?(\.\d+\.\d+)?$")


def recognises(file: File) -> bool:
    is_classic = file.head.startswith(b"CDF") and b"num_el_blk" in file.head
    by_netcdf_name = any(name.startswith("vals_") for name in file.selection.names)
    return (is_classic or "num_el_blk" in file.hdf5_names) and not by_netcdf_name


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    check_whole(file)
    if b"TETRA14" in file.head:
        raise InputError(f"{file.path} has TETRA14 cells, which are not read; use TETRA10")
    whole = file.path.with_name(_PIECE.sub("", file.path.name))
    return entries_of(whole, partial(_reader, file.path), file.selection.parts)


def _reader(path: Path) -> Any:
    from vtkmodules.vtkIOIOSS import vtkIOSSReader

    reader = vtkIOSSReader()
    reader.SetFileName(str(path))
    reader.SetDatabaseTypeOverride("exodus")
    reader.SetApplyDisplacements(False)
    reader.SetReadIds(False)
    reader.AddProperty("ENABLE_FIELD_RECOGNITION", "off")  # or strain_xy becomes strain_x_y
    return reader
