"""EnSight cases, which Fluent, CFX, STAR-CCM+ and Code_Saturne all export."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..series import Entry
from .file import File

NAME = "EnSight"

_PER_STEP = re.compile(r"\w[\w ]* per (?:node|element):.*?([^\s\"]*\*[^\s\"]*)\"?\s*")


def recognises(file: File) -> bool:
    return bool(re.search(rb"^\s*type:\s*ensight", file.head[:4096], re.IGNORECASE | re.MULTILINE))


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    for found in filter(None, map(_PER_STEP.fullmatch, file.lines)):
        _check_lengths(sorted(file.path.parent.glob(found[1].replace("*", "[0-9]"))))
    return entries_of(file.path, partial(_reader, file.path), file.selection.parts)


def _check_lengths(steps: list[Path]) -> None:
    """Where a file ends early, VTK's reader keeps the values of the step before."""
    is_text = bool(steps and File(steps[0]).lines)
    lengths = [
        len(own.read_bytes().splitlines()) if is_text else own.stat().st_size for own in steps
    ]
    if len(set(lengths)) > 1:
        raise InputError(
            f"{steps[lengths.index(min(lengths))]} is shorter than the other steps; if it is cut "
            "off, copy it again, and otherwise resample the series onto one mesh"
        )


def _reader(path: Path) -> Any:
    # The newer vtkEnSightGoldCombinedReader does not go back to the time 0.
    from vtkmodules.vtkIOEnSight import vtkGenericEnSightReader

    reader = vtkGenericEnSightReader()
    reader.SetCaseFileName(str(path.absolute()))
    return reader
