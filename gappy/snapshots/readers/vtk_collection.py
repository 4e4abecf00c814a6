"""ParaView's lists of VTK files with their times: .pvd, and .series."""

import json
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from xml.etree import ElementTree

from ...errors import InputError
from ..series import Entry, Step
from .file import File
from .vtk_file import maker

NAME = "ParaView collection"

_COLLECTION = re.compile(rb"<VTKFile\b[^>]*?\btype=[\"']Collection")


def recognises(file: File) -> bool:
    return bool(_COLLECTION.search(file.head, 0, 4096)) or b'"file-series-version"' in file.head


def read(file: File) -> list[Entry]:
    path, steps = file.path, dict[float | None, dict[str, Path]]()
    try:
        for time, part, name in _listed(file):
            if part in (files := steps.setdefault(None if time is None else float(time), {})):
                raise InputError(f"{path} has missing or repeated times, such as {time}")
            files[part] = _found(path, name.replace("\\", "/"))
    except InputError:
        raise
    except (ElementTree.ParseError, LookupError, TypeError, ValueError) as error:
        raise InputError(f"{path} is not a whole ParaView collection ({error})") from None
    if not steps:
        raise InputError(f"{path} lists no files")
    return [
        Entry(partial(_step, files, file.selection.parts), str(path), time)
        for time, files in steps.items()
    ]


def _found(index: Path, name: str) -> Path:
    """For older VTK files, OpenFOAM 1912 lists _2 in place of case_2.vtk."""
    path, whole = index.parent / name, Path(index.stem)
    meant = index.parent / f"{whole.stem}{name}{whole.suffix}"
    return meant if not path.exists() and meant.exists() else path


def _listed(file: File) -> list[tuple[str | None, str, str]]:
    if not _COLLECTION.search(file.head):
        return [
            (own["time"], "", own["name"]) for own in json.loads(file.path.read_bytes())["files"]
        ]
    entries = [own.attrib for own in ElementTree.parse(file.path).iter("DataSet")]
    keys = [k for k in ("name", "group", "part") if len({own.get(k) for own in entries}) > 1]
    parts = ("/".join(own.get(key, "") for key in keys) for own in entries)
    return [(e.get("timestep"), part, e["file"]) for e, part in zip(entries, parts, strict=True)]


def _step(files: dict[str, Path], parts: Sequence[str]) -> Step:
    from ..meshes.blocks import Blocks, leaves
    from ..meshes.pipelines import output_of

    outputs = ((name, output_of(path, maker(File(path)))) for name, path in files.items())
    blocks = (block for name, output in outputs for block in leaves(output, name))
    return Blocks(blocks, str(next(iter(files.values()))), parts)
