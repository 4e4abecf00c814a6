"""Getting the right to change a store, which is made first if there is none."""

import os
import shutil
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from gappy.terminal.outputs import check_writable

from ..setup import Setup
from . import files, layout
from .copies import copy_of
from .creation import create
from .metadata import Root, read_root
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
    shutil.rmtree(hidden, ignore_errors=True)
    with files.deferred_syncs() as unsynced:
        create(hidden, setup)
        for key, content in _copies((hidden / layout.METADATA).read_bytes()).items():
            files.write(f"{hidden}/{key}", content)
    draft = files.draft_of(hidden)
    yield list({os.fspath(own).replace(draft, str(hidden), 1) for own in unsynced})
    hidden.replace(path)


@lru_cache(4)
def _copies(metadata: bytes) -> dict[str, bytes]:
    """As they will be overwritten. Each of a fleet's new stores has the same."""
    root = Root.decode(metadata)
    return {f"{name}/{layout.METADATA}": copy_of(root, name) for name in root.arrays.metadata}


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
