"""A ParaView collection: a .vtu file for each frame, and a .pvd file that lists them."""

from collections.abc import Iterable
from pathlib import Path
from xml.sax.saxutils import quoteattr

from vtkmodules.util.numpy_support import numpy_to_vtk
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

from gappy.errors import ServiceError
from gappy.terminal.console import log

from ..ingest.rows import Rows
from .contents import Contents, pieces_of
from .scene import Scene

_MANY = 10_000  # files


def write(draft: Path, contents: Contents, blocks: Iterable[Rows]) -> None:
    if contents.frames > _MANY:
        log.warning(
            "each frame becomes a file; --every writes fewer, and .vtkhdf one",
            frames=contents.frames,
        )
    scene, folder, digits = Scene(contents), pieces_of(draft), len(str(contents.frames))
    folder.mkdir()
    mesh, writer = scene.mesh, vtkXMLUnstructuredGridWriter()
    writer.SetInputData(mesh.grid)
    writer.SetHeaderTypeToUInt64()
    writer.SetCompressionLevel(1)
    writer.WriteToOutputStringOn()  # so that a full disk is Python's to report
    for number, frame in enumerate(scene.frames(blocks)):
        for data, arrays in ((mesh.data, frame.arrays), (mesh.grid.GetFieldData(), frame.figures)):
            for name, values in arrays.items():
                array = numpy_to_vtk(values, deep=True)
                array.SetName(name)
                data.AddArray(array)
        mesh.data.SetActiveScalars(next(iter(frame.arrays)))
        if not writer.Write():
            raise ServiceError(f"VTK could not write frame {number}; try .vtkhdf or .nc")
        (folder / f"{number:0{digits}}.vtu").write_bytes(writer.GetOutputString().encode())

    with draft.open("w", encoding="utf-8") as file:
        file.write('<?xml version="1.0"?>\n<VTKFile type="Collection" version="1.0">\n')
        file.write("  <Collection>\n")
        for piece, seconds in zip(*scene.steps(), strict=True):
            path = quoteattr(f"{folder.name}/{piece:0{digits}}.vtu")
            file.write(f'    <DataSet timestep="{seconds}" part="0" file={path}/>\n')
        file.write("  </Collection>\n</VTKFile>\n")
