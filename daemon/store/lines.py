"""A log of lines in a store, such as its alarms' changes. The root says how many bytes count."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from . import files

_RECENT_BYTES = 1 << 20  # thousands of lines


class Lines:
    def __init__(self, path: Path, size: int) -> None:
        """`size` is the bytes that are committed."""
        self._path, self.size = path, size

    def trim(self) -> None:
        """Drop what a commit wrote that never ended, for readers that do not know the size."""
        found = self._path.stat().st_size if self._path.exists() else 0
        if found > self.size:
            os.truncate(self._path, self.size)
        self.size = min(found, self.size)  # a user may have moved the file away

    def append(self, lines: Sequence[bytes]) -> None:
        """They are on disk when this returns."""
        content = b"".join(line + b"\n" for line in lines)
        with files.descriptor(self._path, os.O_WRONLY | os.O_CREAT) as handle:
            files.write_at(handle, content, self.size)
            os.fsync(handle)
        if not self.size:
            files.sync(self._path.parent)
        self.size += len(content)

    def lines(self, start: int = 0) -> Iterator[bytes]:
        """Those that begin at or after the byte `start`."""
        if not self._path.exists():
            return
        with self._path.open("rb") as file:
            at = file.seek(max(start - 1, 0))
            at += len(file.readline()) if start else 0
            for line in file:
                if (at := at + len(line)) > self.size:
                    return
                yield line.rstrip(b"\n")

    def recent(self) -> Iterator[bytes]:
        return self.lines(max(self.size - _RECENT_BYTES, 0))
