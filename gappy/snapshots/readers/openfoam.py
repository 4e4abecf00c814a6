"""OpenFOAM cases, whole or decomposed, with one region or several. Values are the cells' own."""

import re
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ...terminal.console import log
from ..series import Entry
from .file import File

NAME = "OpenFOAM"

_TIME = re.compile(r"-?\d+(\.\d*)?(e[-+]?\d+)?")


def recognises(file: File) -> bool:
    path = file.path
    if path.is_dir():
        return (path / "system/controlDict").exists() or any(path.glob("constant/polyMesh"))
    return path.suffix.lower() in (".foam", ".openfoam") or path.name == "controlDict"


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    path, parts = file.path, file.selection.parts
    case = path if path.is_dir() else path.absolute().parents[path.name == "controlDict"]
    own, pieces = _times(case), max(map(_times, case.glob("processor*")), default=0)
    if pieces > own and not (case / "processor0").exists():
        raise InputError(f"{case} is in the collated format; run reconstructPar in it")
    if not own and not pieces:
        raise InputError(f"{case} has no time folders; run the solver first")
    entries = entries_of(case, partial(_reader, case, pieces > own, bool(parts)), parts, units=True)
    return entries[1:] if len(entries) > 1 and _needs_openfoam(entries[0]) else entries


def _needs_openfoam(first: Entry) -> bool:
    """Initial conditions are written by hand, with #includeEtc, #calc and the like."""
    try:
        first.open()
    except InputError as error:
        if first.time or not (found := re.search(r"line \d+ of .*", str(error))):
            raise
        log.warning("the initial conditions are left out, as they cannot be read", at=found[0])
        return True
    return False


def _times(folder: Path) -> int:
    return sum(bool(_TIME.fullmatch(own.name)) for own in folder.glob("*/"))


def _has_own_results(case: Path) -> bool:
    """Whether the latest time has fields outside the regions' folders."""
    folders = (*case.glob("*/"), *case.glob("processor0/*/"))
    times = [own for own in folders if _TIME.fullmatch(own.name)]
    return any(own.is_file() for own in max(times, key=lambda own: float(own.name)).iterdir())


def _reader(case: Path, is_decomposed: bool, with_patches: bool) -> Any:
    from vtkmodules.vtkIOParallel import vtkPOpenFOAMReader

    reader = vtkPOpenFOAMReader()
    reader.SetFileName(str(case.absolute() / "case.foam"))  # only its folder counts
    reader.SetCaseType(reader.DECOMPOSED_CASE if is_decomposed else reader.RECONSTRUCTED_CASE)
    reader.SetCreateCellToPoint(False)
    reader.SetAddDimensionsToArrayNames(True)
    reader.UpdateInformation()
    is_split = (case / "constant/regionProperties").exists() and not _has_own_results(case)
    for name in map(reader.GetPatchArrayName, range(reader.GetNumberOfPatchArrays())):
        is_wanted = name.endswith("internalMesh") or (with_patches and "patch/" in name)
        # The mesh that was split into the regions stays beside them, with placeholders at time 0.
        reader.SetPatchArrayStatus(name, is_wanted and (name.startswith("/") or not is_split))
    return reader
