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


def claiming(path: Path, setup: Setup, model: Path | None = None) -> Steps[BinaryIO]:
    """`model` is another store's copy, to which a new store links rather than write its own."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        yield from _creating(path.resolve(), setup, model)
    return (yield from _locking(path))


def lock(path: Path) -> BinaryIO:
    """The right to change a store, for as long as the returned file stays open."""
    return alone(_locking(path))


def _creating(path: Path, setup: Setup, model: Path | None) -> Steps[None]:
    """It keeps a hidden name until all of it is synced. Locking syncs the true one."""
    hidden = path.with_name(f".{path.name}.new")
    check_writable(path)
    above = files.make_folder(path.parent)
    shutil.rmtree(hidden, ignore_errors=True)
    content = dict(new_store(setup))
    copy = content.pop(layout.MODEL)
    unsynced = files.lay_out(hidden, content)
    files.share(model, own := f"{hidden}/{layout.MODEL}", copy)
    yield [own, *unsynced, *above]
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
