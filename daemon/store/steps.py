"""Work on a store as steps with syncs between them, so that many stores can share each sync.

The work is a generator. It yields the files and folders that must be on disk before it goes on,
and has a failure to sync them raised in it. A commit has some twenty of those, and a disk manages
a few thousand syncs a second at best. Syncing the whole file system once takes far less.
"""

import ctypes
import os
import re
import sys
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import NamedTuple, TypeVar

from gappy.errors import InputError

from . import files

Outcome = TypeVar("Outcome")
Unsynced = Sequence[files.Name]
Steps = Generator[Unsynced, None, Outcome]

_CROWD = 8  # stores. Fewer sync their own files, and so never wait for another program's.
# ext4, XFS, Btrfs and tmpfs. Of others, such as FUSE, `syncfs` may return with nothing done.
_TRUSTED = (0xEF53, 0x58465342, 0x9123683E, 0x01021994)
_TELLS_OF_ERRORS = [5, 8]  # the first Linux whose `syncfs` does


class _FileSystem(NamedTuple):
    handle: int
    device: int


def alone(steps: Steps[Outcome]) -> Outcome:
    error = None
    try:
        while True:
            error = _failure(files.sync_each, steps.throw(error) if error else next(steps))
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome


def together(
    work: Mapping[str, Steps[Outcome]],
    folder: Path,
    turn: AbstractContextManager[object] | None = None,
) -> dict[str, Outcome | Exception]:
    """What each returns, or why it failed. Those on the file system of `folder` share syncs.

    A crowd holds the `turn` between its syncs, for other threads to wait on. Passing the GIL to and
    fro at each of its thousands of system calls would cost more than the calls.
    """
    turn = turn if turn and len(work) >= _CROWD else nullcontext()
    outcomes = dict[str, Outcome | Exception]()
    errors: dict[str, OSError | None] = dict.fromkeys(work)
    # It is opened first, since `syncfs` tells of the writes that have failed since then.
    with _file_system(folder if len(work) >= _CROWD else None) as shared:
        while errors:
            with turn:
                unsynced = _advance(work, errors, outcomes)
            errors = _sync(unsynced, shared)
    return outcomes


def _advance(
    work: Mapping[str, Steps[Outcome]],
    errors: dict[str, OSError | None],
    outcomes: dict[str, Outcome | Exception],
) -> dict[str, Unsynced]:
    """By one step, those that `errors` names. Any that end go into `outcomes`."""
    unsynced = {}
    for name, error in errors.items():
        try:
            unsynced[name] = work[name].throw(error) if error else next(work[name])
        except StopIteration as end:
            outcomes[name] = end.value
        except (InputError, OSError) as failure:
            outcomes[name] = failure
    return unsynced


def _sync(unsynced: dict[str, Unsynced], shared: _FileSystem | None) -> dict[str, OSError | None]:
    """Nobody knows whose write a shared sync has failed for, so it fails for all."""
    crowd = {name for name, paths in unsynced.items() if shared and _lies_on(shared, paths)}
    error = _failure(_sync_all, shared) if shared and crowd else None
    return {
        name: error if name in crowd else _failure(files.sync_each, paths)
        for name, paths in unsynced.items()
    }


def _failure(sync: Callable[[Outcome], None], what: Outcome) -> OSError | None:
    try:
        sync(what)
    except OSError as error:
        return error
    return None


def _sync_all(shared: _FileSystem) -> None:
    if _libc().syncfs(shared.handle):
        raise OSError(code := ctypes.get_errno(), os.strerror(code))
    os.fsync(shared.handle)  # ext4 without a journal leaves its last blocks in the disk's cache


def _lies_on(shared: _FileSystem, paths: Unsynced) -> bool:
    """A store may be a link to another disk."""
    try:
        return bool(paths) and Path(paths[0]).stat().st_dev == shared.device
    except OSError:
        return False


@contextmanager
def _file_system(folder: Path | None) -> Iterator[_FileSystem | None]:
    """None unless it can be synced as a whole."""
    release = [int(number) for number in re.findall(r"\d+", os.uname().release)[:2]]
    if not (folder and folder.is_dir() and sys.platform == "linux" and release >= _TELLS_OF_ERRORS):
        yield None
        return
    with files.descriptor(folder, os.O_RDONLY) as handle:
        about = (ctypes.c_ulong * 64)()  # room for a `struct statfs`, which begins with the type
        is_trusted = not _libc().fstatfs(handle, about) and about[0] in _TRUSTED
        yield _FileSystem(handle, os.fstat(handle).st_dev) if is_trusted else None


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None, use_errno=True)
