"""XDMF, as FEniCS and meshio write it, with its values in the XML or in an HDF5 file beside it.

VTK's reader gets a corrected copy of the XML, since it crashes on some files and misreads others.
"""

import re
from copy import deepcopy
from functools import partial
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ...errors import InputError
from ..series import Entry
from .file import File

NAME = "XDMF"

_INCLUDE = "{http://www.w3.org/2001/XInclude}include"
_HDF = ("HDF", "HDF5", "H5")


def recognises(file: File) -> bool:
    return bool(re.search(rb"<Xdmf\b", file.head[:4096]))


def read(file: File) -> list[Entry]:
    from ..meshes.pipelines import entries_of

    root = _parsed(file.path)
    _check_values(root, file.path)
    grids = root.iterfind("Domain/Grid")
    bare = {own.get("Name") for own in grids if own.find(".//Attribute") is None}
    # The files that it includes name their values relative to its folder, so it must stay there.
    text = None if _includes_files(root, file.path) else _corrected(root, file.path)
    return entries_of(file.path, partial(_reader, file.path, text, bare), file.selection.parts)


def _parsed(path: Path) -> Element:
    try:
        root = ElementTree.parse(path).getroot()
    except ElementTree.ParseError as error:
        raise InputError(f"{path} is not whole XML ({error}); copy or write it again") from None
    if any(own.get("ItemType") == "FiniteElementFunction" for own in root.iter("Attribute")):
        raise InputError(f"{path} is a FEniCS checkpoint; use XDMFFile.write, not write_checkpoint")
    return root


def _check_values(root: Element, path: Path) -> None:
    """VTK's reader ends the process, or gives zeros, where values are missing."""
    import h5py

    wanted: dict[Path, set[str]] = {}
    for item in _stored(root, *_HDF):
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


def _stored(root: Element, *formats: str) -> list[Element]:
    items = (own for own in root.iter("DataItem") if own.get("Format", "").upper() in formats)
    return [own for own in items if not own.get("Reference") and (own.text or "").strip()]


def _links(root: Element) -> list[Element]:
    return [own for own in root.iter() if own.tag.endswith("}include")]


def _beside(path: Path, name: str) -> Path:
    if not (found := path.absolute().parent / name).exists():
        raise InputError(f"{path} needs {name}, which is missing")
    return found


def _includes_files(root: Element, path: Path) -> bool:
    files = [_beside(path, name) for own in _links(root) if (name := own.get("href"))]
    if files and any(own.tag.startswith("{https:") for own in _links(root)):
        raise InputError(f"{path} includes other files; change https to http in its xmlns:xi")
    return bool(files)


def _corrected(root: Element, path: Path) -> str:
    for item in _stored(root, *_HDF):
        name, _, array = str(item.text).strip().rpartition(":")
        item.text = f"{_beside(path, name)}:{array}"
    for item in _stored(root, "BINARY"):
        item.text = str(_beside(path, str(item.text).strip()))
    for link in _links(root):
        link.tag = _INCLUDE  # DOLFINx spells the namespace with https
    _share_times(root, path)
    for grid in root.iter("Grid"):
        _lay_flat(grid)
    for topology in list(root.iter("Topology")):
        _hide_source(topology)
    return ElementTree.tostring(root, encoding="unicode")


def _share_times(root: Element, path: Path) -> None:
    """Where one series lacks a time that another has, VTK would repeat its earlier values."""
    series: dict[Element, dict[float, Element]] = {}
    for collection in root.iterfind("Domain/Grid[@CollectionType='Temporal']"):
        for grid in collection.iterfind("Grid/Time[@Value]/.."):
            stated = grid.findall("Time")[0].attrib["Value"]
            try:
                time = float(stated)
            except ValueError:
                raise InputError(f"{path} has the time {stated!r}, which is no number") from None
            if series.setdefault(collection, {}).setdefault(time, grid) is not grid:
                raise InputError(f"{path} has the time {time:g} twice; remove one of its grids")
    times = {time for steps in series.values() for time in steps}
    for collection, steps in series.items():
        for time in sorted(times - steps.keys()):
            blank = deepcopy(next(iter(steps.values())))
            for values in blank.iter("Attribute"):
                values.set("Name", "attribute")  # which counts as bookkeeping
            blank.findall("Time")[0].set("Value", repr(time))
            collection.append(blank)


def _lay_flat(grid: Element) -> None:
    """VTK stands an even grid of two axes on y and z. So it gets a third, the slowest."""
    topology, items = grid.find("Topology"), grid.findall("Geometry/DataItem")
    if topology is None or "2dcorectmesh" not in map(str.lower, topology.attrib.values()):
        return
    if [len((own.text or "").split()) for own in items] == [2, 2]:
        sizes = topology.get("Dimensions") or topology.get("NumberOfElements")
        topology.attrib = {"TopologyType": "3DCoRectMesh", "Dimensions": f"1 {sizes}"}
        grid.findall("Geometry")[0].attrib = {"GeometryType": "ORIGIN_DXDYDZ"}
        for item, third in zip(items, "01", strict=True):
            item.text = f"{third} {item.text}"
            item.set("Dimensions", "3")
        for item in grid.iterfind("Attribute/DataItem[@Dimensions]"):
            item.set("Dimensions", f"1 {item.get('Dimensions')}")


def _hide_source(topology: Element) -> None:
    """VTK gives the first grid's values to all later ones whose cells come from the same array."""
    if (item := topology.find("DataItem[@Dimensions]")) is not None:
        same = Element("DataItem", ItemType="Function", Function="$0")
        same.set("Dimensions", item.attrib["Dimensions"])
        same.append(item)
        topology[:] = [same if own is item else own for own in topology]


def _reader(path: Path, text: str | None, bare: set[str | None]) -> Any:
    """The `bare` grids only lend their meshes."""
    from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

    reader = vtkXdmfReader()
    if text:
        reader.SetReadFromInputString(True)
        reader.SetInputString(text)
    else:
        reader.SetFileName(str(path.absolute()))
    reader.UpdateInformation()
    for name in map(reader.GetGridName, range(reader.GetNumberOfGrids())):
        reader.SetGridStatus(name, name not in bare)
    return reader
