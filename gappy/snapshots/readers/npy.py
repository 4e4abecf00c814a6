"""NumPy's files: one array with time first, or an archive of named ones."""

import zipfile

import numpy as np
import xarray as xr

from ...errors import InputError
from ...terminal.console import log
from ..bare.arrays import Bare
from ..bare.labelling import labelled
from ..datasets import Arrays
from .file import File

NAME = "NumPy"


def recognises(file: File) -> bool:
    is_archive = file.head.startswith(b"PK\x03\x04") and b".npy" in file.head[:300]
    return is_archive or file.head.startswith(b"\x93NUMPY")


def read(file: File) -> Arrays:
    path, time_dim, run_dim = file.path, file.selection.time_dim, file.selection.run_dim
    try:
        values = np.load(path, mmap_mode="r")
        if not isinstance(values, np.ndarray):
            with values:
                return labelled(
                    {name: Bare(values[name]) for name in values}, file.path, file.selection
                )
    except InputError:
        raise
    except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
        raise InputError(f"cannot read {path} as an array of numbers ({error})") from None
    if file.selection.dims:
        return labelled({"field": Bare(values)}, file.path, file.selection)
    if values.ndim == 4 and time_dim is run_dim is None:
        raise InputError(
            f"{path} has 4 dimensions; pass --run-dim 0 if they are (run, time, y, x), or "
            "--time-dim 0 if they are (time, z, y, x)"
        )
    run_dim = run_dim or ("0" if values.ndim == 5 else "none")
    names = {run_dim: "run", time_dim or ("1" if run_dim == "0" else "0"): "time"}
    numbers = [str(number) for number in range(values.ndim)]
    space = [number for number in numbers if number not in names]
    if not 1 <= len(space) <= 3 or names.keys() - {"none", *numbers}:
        raise InputError(
            f"{path} has shape {values.shape}; it needs a time and 1 to 3 space dimensions, and "
            f"--time-dim and --run-dim take none or a number from 0 to {values.ndim - 1}"
        )
    names |= dict(zip(space, "zyx"[-len(space) :], strict=True))
    dims = [names[number] for number in numbers]
    log.info("dimensions assumed", file=str(path), dims=",".join(dims))
    time_dim, run_dim = (dim if dim in dims else "none" for dim in ("time", "run"))
    return Arrays(xr.Dataset({"field": (dims, values)}), time_dim, run_dim)
