"""Adding rows to one Zarr array, chunk file by chunk file.

Rows go in beyond the length that the metadata gives, where no reader looks. Zarr itself would
rewrite the whole last chunk for each commit, and would not sync it.
"""

import os
from pathlib import Path
from typing import Any

import numpy as np
from numcodecs import Blosc

from gappy.arrays import Array

from . import files


class Column:
    def __init__(self, folder: Path, metadata: dict[str, Any]) -> None:
        self.folder, self.metadata = folder, metadata
        self._chunk_shape = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        self.chunk_rows: int = self._chunk_shape[0]
        self._dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        self._row_bytes = self._dtype.itemsize * int(np.prod(self._chunk_shape[1:]))
        self.packed = len(metadata["codecs"]) > 1
        self._unsynced: dict[Path, None] = {}

    def chunk(self, number: int) -> Path:
        return self.folder / f"c.{number}{'.0' * (len(self._chunk_shape) - 1)}"

    def write(self, start: int, rows: Array) -> None:
        rows = np.ascontiguousarray(rows, self._dtype)
        while len(rows):
            number, offset = divmod(start, self.chunk_rows)
            piece, rows = rows[: self.chunk_rows - offset], rows[self.chunk_rows - offset :]
            (self._repack if self.packed else self._write_in_place)(
                self.chunk(number), offset, piece
            )
            start += len(piece)

    def read(self, start: int, stop: int) -> Array:
        """Rows of a column that is not packed."""
        pieces = []
        for number in range(start // self.chunk_rows, (stop - 1) // self.chunk_rows + 1):
            first = number * self.chunk_rows
            whole = np.memmap(self.chunk(number), self._dtype, "r", shape=tuple(self._chunk_shape))
            pieces.append(whole[max(start - first, 0) : stop - first])
        return np.concatenate(pieces)

    def sync(self) -> None:
        for path in self._unsynced:
            files.sync(path)
        self._unsynced.clear()

    def _write_in_place(self, path: Path, offset: int, rows: Array) -> None:
        with files.descriptor(path, os.O_WRONLY | os.O_CREAT) as handle:
            files.write_at(handle, rows.data, offset * self._row_bytes)
            if offset == 0:  # Zarr wants whole chunks; the unwritten part takes no space
                os.ftruncate(handle, self.chunk_rows * self._row_bytes)
                self._unsynced[self.folder] = None
        self._unsynced[path] = None

    def _repack(self, path: Path, offset: int, rows: Array) -> None:
        codec = Blosc("zstd", 1, Blosc.SHUFFLE)
        chunk = np.zeros(self._chunk_shape, self._dtype)
        if offset:
            codec.decode(path.read_bytes(), chunk)
        chunk[offset : offset + len(rows)] = rows
        files.replace(path, codec.encode(chunk))
        self._unsynced[self.folder] = None
