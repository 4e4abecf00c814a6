"""Fluent's Common Fluids Format: a .dat.h5 for each step, and the mesh in a .cas.h5 beside it."""

import re
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from ...errors import InputError
from ..series import Entry, Step
from .file import File

NAME = "Fluent CFF"

_CASE, _DATA = ".cas.h5", ".dat.h5"
_FLOW_TIME = re.compile(rb"\(flow-time ([-+.\deE]+)\)")
_UNITS = {"SV_T": "K", "SV_P": "Pa", "SV_DENSITY": "kg m-3"}  # its files are in SI
_UNITS |= dict.fromkeys(["SV_U", "SV_V", "SV_W"], "m s-1")


def recognises(file: File) -> bool:
    names = file.hdf5_names
    return bool(names & {"meshes", "results"}) and (
        "settings" in names or file.path.name.endswith((_CASE, _DATA))
    )


def read(file: File) -> list[Entry]:
    """A case stands for all the data files whose names begin as its own."""
    path = file.path
    if "results" in file.hdf5_names:
        return [_entry(path, _case_for(path), file.selection.parts)]
    data = [own for own in sorted(path.parent.glob(f"*{_DATA}")) if _case_for(own) == path]
    if not data:
        raise InputError(f"{path} is a mesh; put its {_DATA} files beside it")
    entries = [_entry(own, path, file.selection.parts) for own in data]
    return sorted(entries, key=lambda entry: entry.time or 0)


def _case_for(data: Path) -> Path:
    if not (cases := sorted(data.parent.glob(f"*{_CASE}"))):
        raise InputError(f"{data} has no mesh; put its {_CASE} file beside it")
    return max(cases, key=lambda case: _shared_letters(case.name, data.name))


def _shared_letters(one: str, other: str) -> int:
    return sum(one[:count] == other[:count] for count in range(len(one)))


def _entry(data: Path, case: Path, parts: Sequence[str]) -> Entry:
    import h5py

    try:
        with h5py.File(data, locking=False) as root:
            settings = root.get("settings/Data Variables")
            found = None if settings is None else _FLOW_TIME.search(settings[0])
    except OSError as error:
        raise InputError(f"{data} is damaged ({error}); copy or write it again") from None
    return Entry(partial(_step, data, case, parts), str(data), float(found[1]) if found else None)


def _step(data: Path, case: Path, parts: Sequence[str]) -> Step:
    from ..meshes.blocks import Blocks, leaves
    from ..meshes.pipelines import output_of

    with tempfile.TemporaryDirectory() as folder:  # VTK's reader wants the two named alike
        for suffix, path in ((_CASE, case), (_DATA, data)):
            Path(folder, f"step{suffix}").symlink_to(path.absolute())
        output = output_of(data, partial(_reader, Path(folder, f"step{_CASE}")))
    step = Blocks(leaves(output), str(data), parts)
    step.units = {name: _UNITS.get(name, "") for name in step.units}
    return step


def _reader(case: Path) -> Any:
    from vtkmodules.vtkIOFLUENTCFF import vtkFLUENTCFFReader

    reader = vtkFLUENTCFFReader()
    reader.SetFileName(str(case))
    reader.UpdateInformation()
    reader.EnableAllCellArrays()
    return reader
