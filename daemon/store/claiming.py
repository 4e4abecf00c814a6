"""Getting the right to change a store, which is made first if there is none."""

import shutil
from pathlib import Path
from typing import BinaryIO

from gappy.terminal.outputs import check_writable

from ..setup import Setup
from . import files, layout
from .creation import new_store
from .metadata import read_root
from .steps import Steps, alone


def claiming(path: Path, setup: Setup) -> Steps[BinaryIO]:
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        yield from _creating(path.resolve(), setup)
    return (yield from _locking(path))


def lock(path: Path) -> BinaryIO:
    """The right to change a store, for as long as the returned file stays open."""
    return alone(_locking(path))


def _creating(path: Path, setup: Setup) -> Steps[None]:
    """It keeps a hidden name until all of it is synced. Locking syncs the true one."""
    hidden = path.with_name(f".{path.name}.new")
    check_writable(path)
    above = files.make_folder(path.parent)
    shutil.rmtree(hidden, ignore_errors=True)
    yield [*files.lay_out(hidden, new_store(setup)), *above]
    hidden.replace(path)


def _locking(path: Path) -> Steps[BinaryIO]:
    if not (path / layout.PRIVATE).is_dir():
        read_root(path)  # it says what is wrong
    held = files.lock(path / layout.PRIVATE / "lock", path)
    try:
        # What the last holder made visible just before a kill must last before it is built on.
        yield [path, path / layout.PRIVATE, path.resolve().parent]
    except BaseException:
        held.close()
        raise
    return held
