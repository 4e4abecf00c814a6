"""Writing a command's result: whole or not at all, and never over another one unasked."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


def check_output(path: Path, force: bool) -> None:
    """Refuse an output that is taken or cannot be written, before any long work is spent on it."""
    if path.exists() and not force:
        raise InputError(f"{path} exists; choose another name, or pass --force to replace it")
    is_zarr = (path / "zarr.json").exists() or (path / ".zgroup").exists()
    if path.is_dir() and not is_zarr:
        raise InputError(f"{path} is a folder, which --force does not replace; choose another name")
    check_writable(path)


def check_writable(path: Path) -> None:
    if re.fullmatch("(s3a?|gs|az|azure|https?):", next(iter(path.parts), "")):
        raise InputError("only an `archive` may lie at a URL; write to a file or folder here")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder; choose another")


@contextmanager
def staged(path: Path) -> Iterator[Path]:
    """Yield a place to write a file or folder, which becomes `path` if the block succeeds."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=f".{path.name}.", dir=path.parent) as stage:
        draft = Path(stage) / path.name
        yield draft
        if path.is_dir() or (path.exists() and draft.is_dir()):
            shutil.move(path, Path(stage) / f"{path.name}.replaced")
        draft.replace(path)
