"""EnSight cases, which Fluent, CFX, STAR-CCM+ and Code_Saturne all export."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from ..series import Entry
from .file import File

NAME = "EnSight"


def recognises(file: File) -> bool:
    return bool(re.search(rb"^\s*type:\s*ensight", file.head[:4096], re.IGNORECASE | re.MULTILINE))


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    is_gold = bool(re.search(rb"ensight\s+gold", file.head, re.IGNORECASE))
    return entries_of(file.path, partial(_reader, file.path, is_gold), file.selection.parts)


def _reader(path: Path, is_gold: bool) -> Any:
    from vtkmodules import vtkIOEnSight

    reader = vtkIOEnSight.vtkEnSightGoldCombinedReader if is_gold else None
    reader = (reader or vtkIOEnSight.vtkGenericEnSightReader)()
    reader.SetCaseFileName(str(path.absolute()))
    return reader
