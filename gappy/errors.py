"""The two ways in which gappyd fails on purpose, and the wording they share."""

import difflib
from collections.abc import Collection, Iterable


class InputError(ValueError):
    """The user's file, setting or argument is wrong. The message names it and the remedy."""


class ServiceError(RuntimeError):
    """The input is fine, but something outside (a broker, a disk, a child process) failed."""


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or else all of them."""
    names = list(known)
    if nearest := difflib.get_close_matches(word, names, n=1):
        return f"did you mean {nearest[0]!r}?"
    return f"choose from {', '.join(names)}"


def missing_extra(module: str | None) -> InputError | None:
    """What to tell a user whose install lacks an optional module; None if it is not optional."""
    package = (module or "").partition(".")[0]
    extra = {
        "torch": "train",
        "matplotlib": "files",
        "vtkmodules": "files",
        "netCDF4": "files",
        "cftime": "files",
        "h5py": "files",
        "nptdms": "files",
        "pyarrow": "files",
        "python_calamine": "files",
        "mfem": "sim",
        "dask": "cluster",
        "distributed": "cluster",
    }.get(package)
    if extra is None:
        return None
    also = " (part of 'train')" if extra == "files" else ""
    return InputError(
        f"this needs {package}, which comes with gappyd's {extra!r} extra{also}; "
        f"in a clone, run: pip install '.[{extra}]'"
    )


def require(least: float, **options: float | None) -> None:
    """Refuse a command's options that are below `least`, or not finite."""
    for name, value in options.items():
        if value is not None and not least <= value < float("inf"):
            raise InputError(f"--{name.replace('_', '-')} is {value}; it must be {least:g} or more")


def require_one_of(choices: Collection[str], **options: str) -> None:
    for name, value in options.items():
        if value not in choices:
            raise InputError(f"there is no {name} {value!r}; {suggest(str(value), choices)}")
