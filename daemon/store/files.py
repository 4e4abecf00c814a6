"""File operations that survive a power cut, and locks that end with their process."""

# ruff: noqa: PTH105  # pathlib is too slow for a fleet's commits

import fcntl
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO

from gappy.errors import InputError

Name = Path | str  # of a file. Making a Path takes as long as writing a few rows.

_deferred: ContextVar[list[Name] | None] = ContextVar("deferred", default=None)


@contextmanager
def deferred_syncs() -> Iterator[list[Name]]:
    """For work where nobody looks yet. Yields a list that gets what would have been synced."""
    token = _deferred.set(unsynced := list[Name]())
    try:
        yield unsynced
    finally:
        _deferred.reset(token)


@contextmanager
def descriptor(path: Name, flags: int) -> Iterator[int]:
    handle = os.open(path, flags, 0o666)
    try:
        yield handle
    finally:
        os.close(handle)


def write_at(handle: int, data: bytes | memoryview, offset: int) -> None:
    rest = memoryview(data).cast("B")
    while rest:
        written = os.pwrite(handle, rest, offset)
        rest, offset = rest[written:], offset + written


def sync(path: Name) -> None:
    """A file's content, or a folder's names."""
    if (unsynced := _deferred.get()) is not None:
        unsynced.append(path)
        return
    with descriptor(path, os.O_RDONLY) as handle:
        os.fsync(handle)


def make_folder(path: Path) -> None:
    """With its parents. All that could be ours are synced, since a kill may have left them so."""
    path.mkdir(parents=True, exist_ok=True)
    path = path.resolve()
    while not path.is_mount() and os.access(path := path.parent, os.R_OK | os.W_OK):
        sync(path)


def write(path: Name, data: bytes, durable: bool = True) -> None:
    with descriptor(path, os.O_WRONLY | os.O_CREAT) as handle:
        write_at(handle, data, 0)
        os.ftruncate(handle, len(data))
        if durable and _deferred.get() is None:
            os.fsync(handle)
        elif durable:
            sync(path)


def replace(path: Name, data: bytes, durable: bool = True) -> None:
    """A reader sees the old content or the new. The caller syncs the folder."""
    write(draft := draft_of(path), data, durable)
    os.replace(draft, path)


def draft_of(path: Name) -> str:
    folder, slash, name = os.fspath(path).rpartition("/")
    return f"{folder}{slash}.{name}.draft"


def write_all(folder: Path, content: Mapping[str, bytes]) -> None:
    """Files by their paths in a folder. They and their folders are on disk when this returns."""
    within = {name[:end] for name in content for end, own in enumerate(name) if own == "/"}
    folders = [folder, *(folder / own for own in sorted(within))]
    for own in folders:
        own.mkdir(parents=True, exist_ok=True)
    for name, data in content.items():
        write(f"{folder}/{name}", data)
    for own in folders:
        sync(own)


def holds(path: Path, data: bytes) -> bool:
    return path.exists() and path.stat().st_size == len(data) and path.read_bytes() == data


def lock(path: Path, owner: Path) -> BinaryIO:
    """Hold `owner` for as long as the returned file stays open."""
    file = path.open("ab")
    try:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        file.close()
        raise InputError(
            f"{owner} is in use by another gappy run or replay; stop that one, or set another store"
        ) from None
    return file
