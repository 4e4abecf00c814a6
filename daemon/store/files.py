"""File operations that survive a power cut, and locks that end with their process."""

# ruff: noqa: PTH102, PTH105  # pathlib is too slow for a fleet's commits

import fcntl
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from gappy.errors import InputError

Name = Path | str  # of a file. Making a Path takes as long as writing a few rows.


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
    with descriptor(path, os.O_RDONLY) as handle:
        os.fsync(handle)


def sync_each(paths: Iterable[Name]) -> None:
    for path in paths:
        sync(path)


def make_folder(path: Path) -> list[Name]:
    """With its parents. Returns those to sync: all that could be ours, from before a kill too."""
    path.mkdir(parents=True, exist_ok=True)
    path, unsynced = path.resolve(), list[Name]()
    while not path.is_mount() and os.access(path := path.parent, os.R_OK | os.W_OK):
        unsynced.append(path)
    return unsynced


def write(path: Name, data: bytes, durable: bool = True) -> None:
    with descriptor(path, os.O_WRONLY | os.O_CREAT) as handle:
        write_at(handle, data, 0)
        os.ftruncate(handle, len(data))
        if durable:
            os.fsync(handle)


def replace(path: Name, data: bytes, durable: bool = True) -> None:
    """A reader sees the old content or the new. The caller syncs the folder."""
    write(draft := draft_of(path), data, durable)
    os.replace(draft, path)


def draft_of(path: Name) -> str:
    folder, slash, name = os.fspath(path).rpartition("/")
    return f"{folder}{slash}.{name}.draft"


def write_all(folder: Path, content: Mapping[str, bytes]) -> None:
    """Files by their paths in a folder. They and their folders are on disk when this returns."""
    sync_each(lay_out(folder, content))


def lay_out(folder: Path, content: Mapping[str, bytes]) -> list[Name]:
    """The same, but it returns what is to be synced."""
    within = {name[:end] for name in content for end, own in enumerate(name) if own == "/"}
    folders = [str(folder), *(f"{folder}/{own}" for own in sorted(within))]
    folder.mkdir(parents=True, exist_ok=True)
    for own in folders[1:]:
        with suppress(FileExistsError):
            os.mkdir(own)
    for name, data in content.items():
        with descriptor(f"{folder}/{name}", os.O_WRONLY | os.O_CREAT | os.O_TRUNC) as handle:
            write_at(handle, data, 0)
    return [*(f"{folder}/{name}" for name in content), *folders]


def share(source: Path | None, path: Name, data: bytes) -> None:
    """A link to a file that has the data, where that can be made; else a file. It is not synced."""
    if source:
        with suppress(OSError):
            return os.link(source, path)
    return write(path, data, durable=False)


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
