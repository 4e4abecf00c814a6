"""Where a store lies, for those who only read it. A *key* is a file's path within the store."""

import mmap
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import NamedTuple

from gappy.formats.urls import archive_url

from . import files

_MAPPED_BYTES = 1 << 16  # from here on, a reader of scattered rows gains by touching only those


class Stamp(NamedTuple):
    """Of a file. It changes whenever the file is replaced."""

    version: str
    time: float  # of its last change, in seconds since 1970


class Location(ABC):
    @abstractmethod
    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | memoryview:
        """Fewer bytes if the file ends early. Raises FileNotFoundError if there is none."""

    @abstractmethod
    def file(self, key: str) -> Path:
        """A file on this machine with the same content. It does not exist if the key does not."""

    @abstractmethod
    def stamp(self, key: str) -> Stamp:
        """Raises FileNotFoundError if there is no such file."""

    @abstractmethod
    def exists(self) -> bool:
        """Whether anything is there, be it a store or not."""

    @abstractmethod
    def folders(self) -> list[str]:
        """The names of those directly within."""

    @abstractmethod
    def __truediv__(self, name: str) -> "Location": ...

    @abstractmethod
    def __str__(self) -> str:
        """As the user named it."""


class Folder(Location):
    def __init__(self, path: Path) -> None:
        self.path = path

    def read(self, key: str, start: int = 0, stop: int | None = None) -> bytes | memoryview:
        with files.descriptor(self.path / key, os.O_RDONLY) as handle:
            size = os.fstat(handle).st_size
            count = max(min(size if stop is None else stop, size) - start, 0)
            if stop is None or count < _MAPPED_BYTES:
                return os.pread(handle, count, start)
            return memoryview(mmap.mmap(handle, 0, access=mmap.ACCESS_READ))[start : start + count]

    def file(self, key: str) -> Path:
        return self.path / key

    def stamp(self, key: str) -> Stamp:
        stat = (self.path / key).stat()
        return Stamp(f"{stat.st_ino} {stat.st_mtime_ns}", stat.st_mtime)

    def exists(self) -> bool:
        return self.path.exists()

    def folders(self) -> list[str]:
        return [path.name for path in self.path.glob("*/")]

    def __truediv__(self, name: str) -> "Folder":
        return Folder(self.path / name)

    def __str__(self) -> str:
        return str(self.path)


def locate(store: Location | Path | str) -> Location:
    """A URL may have been through `Path`, which leaves one of its two slashes."""
    if isinstance(store, Location):
        return store
    if url := archive_url(str(store)):
        from .bucket import Bucket

        return Bucket(url)
    return Folder(Path(store))
