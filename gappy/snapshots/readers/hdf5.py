"""Plain HDF5, with arrays in any groups."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..bare.arrays import Bare, OnDisk
from ..bare.labelling import labelled
from ..datasets import Arrays
from .file import File
from .unread import known_as

NAME = "HDF5"

_NOT_NUMBERS = (b"char", b"cell", b"string", b"datetime", b"duration", b"table")  # in MATLAB


def recognises(file: File) -> bool:
    return file.is_hdf5 and not known_as(file)


def read(file: File) -> Arrays:
    for index in (file.path.with_suffix(suffix) for suffix in (".xdmf", ".xmf")):
        if index.exists() and not file.selection.names:
            raise InputError(f"{file.path} holds the values of {index}; name that file")
    return labelled(arrays_in(file.path), file.path, file.selection)


def arrays_in(path: Path, is_matlab: bool = False) -> dict[str, Bare]:
    """By their places. A group's numeric attributes count among its members.

    MATLAB stores an array's dimensions in reverse, and they are given as its user sees them.
    """
    import h5py

    found = {}

    def visit(place: str, node: Any) -> None:
        if place.startswith("#") or node.attrs.get("MATLAB_class") in _NOT_NUMBERS:
            return
        attrs = {name: _plain(value) for name, value in node.attrs.items()}
        if isinstance(node, h5py.Group):
            numbers = {n: v for n, v in attrs.items() if isinstance(v, int | float)}
            found.update({f"{place}/{n}".strip("/"): Bare(np.array(v)) for n, v in numbers.items()})
        elif node.dtype.kind in "fiub" and node.shape is not None:
            shape = node.shape[::-1] if is_matlab else node.shape
            values = OnDisk(shape, node.dtype, partial(_read, path, place, is_matlab))
            found[place] = Bare(values if shape else np.asarray(node[()]), attrs)

    try:
        with h5py.File(path, locking=False) as root:
            visit("", root)
            root.visititems(visit)
    except (OSError, RuntimeError, KeyError) as error:
        raise InputError(f"{path} is cut off or damaged ({error}); copy it again") from None
    return {place: own for place, own in found.items() if "MATLAB_" not in place}


def _plain(value: Any) -> Any:
    value = (
        value.item() if isinstance(value, np.ndarray | np.generic) and value.size == 1 else value
    )
    return value.decode(errors="replace") if isinstance(value, bytes) else value


def _read(path: Path, place: str, is_reversed: bool, key: tuple[Any, ...]) -> Array:
    import h5py

    with h5py.File(path, locking=False) as root:
        return np.asarray(root[place][key[::-1]]).T if is_reversed else np.asarray(root[place][key])
