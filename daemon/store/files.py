"""File operations that survive a power cut, and locks that end with their process."""

import fcntl
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from gappy.errors import InputError


@contextmanager
def descriptor(path: Path, flags: int) -> Iterator[int]:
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


def sync(path: Path) -> None:
    """A file's content, or a folder's names."""
    with descriptor(path, os.O_RDONLY) as handle:
        os.fsync(handle)


def make_folder(path: Path) -> None:
    """With its parents. All that could be ours are synced, since a kill may have left them so."""
    path.mkdir(parents=True, exist_ok=True)
    path = path.resolve()
    while not path.is_mount() and os.access(path := path.parent, os.R_OK | os.W_OK):
        sync(path)


def write(path: Path, data: bytes, durable: bool = True) -> None:
    with descriptor(path, os.O_WRONLY | os.O_CREAT) as handle:
        write_at(handle, data, 0)
        os.ftruncate(handle, len(data))
        if durable:
            os.fsync(handle)


def replace(path: Path, data: bytes, durable: bool = True) -> None:
    """A reader sees the old content or the new. The caller syncs the folder."""
    draft = path.with_name(f".{path.name}.draft")
    write(draft, data, durable)
    draft.replace(path)


def write_all(folder: Path, content: Mapping[str, bytes]) -> None:
    """Files by their paths in a folder. They and their folders are on disk when this returns."""
    folders = {folder / parent for name in content for parent in Path(name).parents}
    for own in sorted(folders):
        own.mkdir(parents=True, exist_ok=True)
    for name, data in content.items():
        write(folder / name, data)
    for own in sorted(folders):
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
