"""Where the rows of an array along time lie in its files.

A *chunk* holds so many rows. An array that an adoption has widened has several chunks side by
side, which are its *strips*. Fields have so many chunks that a folder would overflow, so these
share files: a *shard* begins with an index, and then has a fixed slot for each of its chunks.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numcodecs import Blosc

from gappy.arrays import Array

from .location import Location

SLOT = np.dtype([("offset", "<u8"), ("bytes", "<u8")])  # of a shard's index
EMPTY_SLOT = b"\xff" * SLOT.itemsize
CODEC = Blosc("zstd", 1, Blosc.SHUFFLE)


class DamagedError(ValueError):
    """A file that should hold a chunk is there, and does not."""


class Chunks:
    def __init__(self, name: str, metadata: dict[str, Any]) -> None:
        """From the array's Zarr metadata."""
        self.name, self.shape = name, tuple(metadata["shape"][1:])  # of a row
        self.dimension: str | None = next(iter(metadata["dimension_names"][1:]), None)
        self.dtype = np.dtype(metadata["data_type"]).newbyteorder("<")
        self.fill = np.array(metadata["fill_value"]).astype(self.dtype)
        first, *others = metadata["codecs"]
        self.is_packed, self.is_sharded = bool(others), first["name"] == "sharding_indexed"
        grid = metadata["chunk_grid"]["configuration"]["chunk_shape"]
        rows, *inner = first["configuration"]["chunk_shape"] if self.is_sharded else grid
        self.rows: int = rows
        self.inner = tuple(inner)  # the shape of a row's part in one strip
        self.per_file: int = grid[0] // rows
        self.strips: int = math.ceil(self.shape[0] / inner[0]) if inner else 1
        self.row_bytes: int = self.dtype.itemsize * math.prod(inner)
        self.bytes: int = self.rows * self.row_bytes  # unless it is packed
        self.index_bytes: int = self.per_file * SLOT.itemsize * self.is_sharded

    def key(self, number: int, strip: int = 0) -> str:
        """A chunk's name, which is that of its file unless it lies in a shard."""
        beside = f".{strip}{'.0' * (len(self.inner) - 1)}" if self.inner else ""
        return f"{self.name}/c.{number}{beside}"

    def file(self, number: int, strip: int = 0) -> str:
        return self.key(number // self.per_file, strip)

    def offset(self, number: int) -> int:
        """Within its file."""
        return self.index_bytes + number % self.per_file * self.bytes

    def slot(self, number: int) -> tuple[int, bytes]:
        """Where a shard's index speaks of a chunk, and what it says if the chunk is there."""
        entry = np.array((self.offset(number), self.bytes), SLOT).tobytes()
        return number % self.per_file * SLOT.itemsize, entry

    def count(self, length: int) -> int:
        """How many chunks so many rows reach into."""
        return -(-length // self.rows)

    def filled(self, rows: int) -> Array:
        """What absent rows of one strip read as."""
        return np.full((rows, *self.inner), self.fill)

    def cut(self, start: int, rows: Array) -> Iterator[tuple[int, int, int, Array]]:
        """For each chunk that rows from `start` on touch: its number, strip, first row and part."""
        rows = np.asarray(rows, self.dtype)
        if rows.shape[1:] == self.inner and self.strips == 1:
            strips = [rows]
        else:
            whole = np.full((len(rows), self.strips * self.inner[0]), self.fill)
            whole[:, : rows.shape[1]] = rows
            strips = np.split(whole, self.strips, axis=1)
        for number in range(start // self.rows, self.count(start + len(rows)) * bool(len(rows))):
            skipped = number * self.rows - start
            for strip, own in enumerate(strips):
                part = np.ascontiguousarray(own[max(skipped, 0) : skipped + self.rows])
                yield number, strip, max(-skipped, 0), part

    def read(self, store: Location, number: int, strip: int, start: int, stop: int) -> Array:
        """Some of one chunk's rows, counted within it. Raises FileNotFoundError or DamagedError."""
        file, at = self.file(number, strip), self.offset(number) + start * self.row_bytes
        if self.is_sharded:
            place, entry = self.slot(number)
            if store.read(file, place, place + len(entry)) != entry:
                raise DamagedError(f"the index of {file} does not list the chunk")
        if not self.is_packed:
            content = store.read(file, at, at + (stop - start) * self.row_bytes)
        else:
            content = _unpacked(store.read(file))[start * self.row_bytes : stop * self.row_bytes]
        if len(content) < (stop - start) * self.row_bytes:
            raise DamagedError(f"{file} is cut short")
        return np.frombuffer(content, self.dtype).reshape(stop - start, *self.inner)


def _unpacked(content: bytes | memoryview) -> memoryview:
    """Blosc believes the sizes in its header, and would read past the end of a cut file."""
    try:
        if int.from_bytes(content[12:16], "little") != len(content) or not content:
            raise ValueError("its size is not the one that it states")
        return memoryview(CODEC.decode(content))
    except (RuntimeError, ValueError, SystemError, MemoryError) as error:
        raise DamagedError(f"it does not unpack: {error}") from None
