"""Parsed values on disk. Training makes several passes, parsing is slow, and memory is limited."""

import os
import shutil
import tempfile
import weakref
from functools import cached_property
from typing import IO, NamedTuple

import numpy as np

from ..arrays import Floats


class Kept(NamedTuple):
    """A matrix in the scratch file."""

    scratch: "Scratch"
    start: int
    rows: int
    columns: int

    def row(self, number: int) -> Floats:
        values = np.empty(self.columns)
        os.preadv(self.scratch.file.fileno(), [values.data], self.start + number * values.nbytes)
        return values


class Scratch:
    @cached_property
    def file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile()  # noqa: SIM115 (it lives as long as the snapshots)
        weakref.finalize(self, file.close)
        return file

    @property
    def has_room(self) -> bool:
        """What can be parsed again takes at most half of what is free."""
        return self.file.tell() < shutil.disk_usage(tempfile.gettempdir()).free

    def keep(self, matrix: Floats) -> Kept:
        start = self.file.tell()
        self.file.write(np.ascontiguousarray(matrix, float).data)
        self.file.flush()
        return Kept(self, start, *matrix.shape)
