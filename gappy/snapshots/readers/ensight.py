"""EnSight cases, which Fluent, CFX, STAR-CCM+ and Code_Saturne all export."""

import re
from functools import partial
from mmap import ACCESS_READ, mmap
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..series import Entry
from .file import File

NAME = "EnSight"

_MODEL = re.compile(r'\s*model:\s*(?:\d+\s+)*"?([^"]+?)"?(\s+chang(?:e_coords|ing_geometry).*)?\s*')
_CELLS = re.compile(rb"(bar|tria|quad|tetra|pyramid|penta|hexa)\d|n(sid|fac)ed|block|point\b")
_PER_STEP = re.compile(r"\w[\w ]* per (?:node|element):.*?([^\s\"]*\*[^\s\"]*)\"?\s*")


def recognises(file: File) -> bool:
    return bool(re.search(rb"^\s*type:\s*ensight", file.head[:4096], re.IGNORECASE | re.MULTILINE))


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    _check_mesh(file)
    for found in filter(None, map(_PER_STEP.fullmatch, file.lines)):
        _check_lengths(sorted(file.path.parent.glob(found[1].replace("*", "[0-9]"))))
    return entries_of(file.path, partial(_reader, file.path), file.selection.parts)


def _check_mesh(file: File) -> None:
    """Without one, VTK's reader ends the process."""
    named = next(filter(None, map(_MODEL.fullmatch, file.lines)), None)
    if not named or not any(" per " in line for line in file.lines):
        raise InputError(f"{file.path} names no model or no variable; it may be cut off")
    path = min(file.path.parent.glob(named[1].replace("*", "[0-9]")), default=None)
    if not path or not path.stat().st_size:
        raise InputError(f"{file.path} needs the mesh {named[1]}, which is missing or empty")
    with path.open("rb") as mesh, mmap(mesh.fileno(), 0, access=ACCESS_READ) as content:
        if not _CELLS.search(content, 160):
            raise InputError(f"{path} has no cells; it may be cut off")


def _check_lengths(steps: list[Path]) -> None:
    """Where a file ends early, VTK's reader keeps the values of the step before."""
    is_text = bool(steps and File(steps[0]).lines)
    lengths = [own.read_bytes().count(b"\n") if is_text else own.stat().st_size for own in steps]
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
