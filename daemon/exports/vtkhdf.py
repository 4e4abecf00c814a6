"""VTKHDF: one file, with the mesh once and the arrays of all frames one after the other.

VTK writes the mesh, whatever its cells. The group `Steps` then says where each step's part of each
dataset begins, which is 0 for all that does not change.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from vtkmodules.vtkIOHDF import vtkHDFWriter

from gappy.arrays import Floats, Ints
from gappy.errors import InputError, ServiceError

from ..ingest.rows import Rows
from .contents import Contents
from .scene import Scene

_POLYHEDRON = 42
_OFFSETS = ("PartOffsets", "PointOffsets", "CellOffsets", "ConnectivityIdOffsets")
_FACE_OFFSETS = ("FaceConnectivityOffsets", "FaceOffsetsOffsets", "PolyhedronToFaceIdOffsets")


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    scene = Scene(contents)
    writer = vtkHDFWriter()
    writer.SetInputData(scene.mesh.grid)
    writer.SetFileName(str(draft))
    if not writer.Write():
        raise ServiceError(f"VTK could not write the mesh to {draft.name}; is the disk full?")
    del writer
    with h5py.File(draft, "r+") as file:
        root = file["VTKHDF"]
        if _POLYHEDRON in root["Types"][:] and "FaceConnectivity" not in root:
            raise InputError("this VTK writes no polyhedra to .vtkhdf; upgrade it, or write .pvd")
        place, changing = "CellData" if scene.mesh.on_cells else "PointData", dict[str, Any]()
        for number, frame in enumerate(scene.frames(blocks)):
            for group, arrays in ((place, frame.arrays), ("FieldData", frame.figures)):
                for name, values in arrays.items():
                    path, size = f"{group}/{name}", len(values)
                    if not number:
                        shape = contents.frames * size, *values.shape[1:]
                        changing[path] = root.create_dataset(path, shape, values.dtype)
                    changing[path][number * size : (number + 1) * size] = values
        _write_steps(root, changing, *scene.steps())


def _write_steps(root: Any, changing: dict[str, Any], order: Ints, seconds: Floats) -> None:
    steps, same = root.create_group("Steps"), np.zeros_like(order)
    steps.attrs["NSteps"] = len(order)
    steps["Values"], steps["NumberOfParts"] = seconds, same + 1
    for name in _OFFSETS + _FACE_OFFSETS * ("FaceConnectivity" in root):
        steps[name] = same
    for group in ("PointData", "CellData", "FieldData"):
        offsets = steps.create_group(f"{group}Offsets")
        for name, array in root.require_group(group).items():
            size = len(array) // len(order) if f"{group}/{name}" in changing else 0
            offsets[name] = order * size
    for name in root["FieldData"]:
        steps[f"FieldDataSizes/{name}"] = np.ones((len(order), 2), np.int64)  # components, tuples
