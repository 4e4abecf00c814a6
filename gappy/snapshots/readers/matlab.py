"""MATLAB's files. Version 7.3 is HDF5 and is read in blocks; an earlier one is read whole."""

import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...errors import InputError
from ..bare.arrays import Bare
from ..bare.labelling import labelled
from ..datasets import Arrays
from .file import File
from .hdf5 import arrays_in

NAME = "MATLAB"


def recognises(file: File) -> bool:
    return file.head.startswith(b"MATLAB ")


def read(file: File) -> Arrays:
    from scipy.io.matlab import MatReadError, loadmat

    if file.is_hdf5:
        return labelled(_with_mesh(arrays_in(file.path, is_matlab=True)), file.path, file.selection)
    try:
        workspace = loadmat(file.path, appendmat=False, simplify_cells=True)
    except (OSError, ValueError, TypeError, IndexError, zlib.error, MatReadError) as error:
        raise InputError(f"{file.path} is cut off or damaged ({error}); save it again") from None
    named = {name: own for name, own in workspace.items() if not name.startswith("__")}
    return labelled(_with_mesh(dict(_numeric(named, ""))), file.path, file.selection)


def _with_mesh(arrays: dict[str, Bare]) -> dict[str, Bare]:
    """The PDE Toolbox has the points in p, and in t each triangle's corners and its region."""
    points, cells = (arrays[name].values.shape if name in arrays else () for name in "pt")
    if not (len(points) == len(cells) == 2 and points[0] == 2 and cells[0] == 4):
        return arrays
    corners = arrays["t"].variable().values[:3].T
    if corners.max() != points[1]:
        return arrays
    others = {name: own for name, own in arrays.items() if name not in ("p", "e", "t")}
    return others | {"points": arrays["p"], "cells": Bare(corners)}


def _numeric(value: Any, place: str) -> Iterator[tuple[str, Bare]]:
    """A struct is a group, and a cell array or an array of structs is a numbered one."""
    if isinstance(value, list) or (isinstance(value, np.ndarray) and value.dtype == object):
        value = dict(enumerate(value if isinstance(value, list) else value.ravel(), 1))
    if isinstance(value, dict):
        for name, own in value.items():
            yield from _numeric(own, f"{place}/{name}")
    elif isinstance(value, np.ndarray | int | float):
        yield place.strip("/"), Bare(np.asarray(value))
