"""A file as the readers get it, and what they give back."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from ...errors import InputError
from ...formats.text import open_text
from ..datasets import Arrays
from ..scratch import Scratch
from ..selection import Selection
from ..series import Entry

_HEAD_BYTES = 1 << 16
_HEAD_LINES = 200
_LONGEST_LINE = 1 << 24
_HDF5 = b"\x89HDF\r\n\x1a\n"


Contents = Arrays | list[Entry]


@dataclass(frozen=True, eq=False)
class File:
    """It keeps the file's beginning, so what a reader gives back should not hold on to it."""

    path: Path
    selection: Selection = field(default_factory=Selection)
    scratch: Scratch = field(default_factory=Scratch)

    @cached_property
    def head(self) -> bytes:
        if self.path.is_dir():
            return b""
        try:
            with self.path.open("rb") as file:
                return file.read(_HEAD_BYTES)
        except OSError as error:
            raise InputError(f"cannot read {self.path}: {error.strerror}") from None

    @cached_property
    def lines(self) -> list[str]:
        """The first ones, without their endings; none if it is not text."""
        is_packed = self.head.startswith(b"\x1f\x8b")
        controls = sum(self.head[:4096].count(code) for code in (*range(1, 8), *range(14, 26)))
        if not self.head or (controls > 8 and not is_packed):
            return []
        lines: list[str] = []
        with suppress(InputError, OSError, EOFError), open_text(self.path) as (text, _):
            while len(lines) < _HEAD_LINES and (line := text.readline(_LONGEST_LINE)):
                lines.append(line.strip("\n\x1a"))
        return [] if any("\0" in line for line in lines) else lines

    @property
    def is_hdf5(self) -> bool:
        return any(self.head.startswith(_HDF5, start) for start in (0, 512, 1024, 2048))

    @cached_property
    def hdf5_names(self) -> set[str]:
        """Those of the members and attributes at the root."""
        if self.is_hdf5:
            # Without h5py, or if it is damaged, the file is left to the NetCDF reader.
            with suppress(ImportError, OSError):
                import h5py

                with h5py.File(self.path, locking=False) as root:
                    return {*root, *root.attrs}
        return set()
