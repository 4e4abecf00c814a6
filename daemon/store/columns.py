"""Adding rows to a store's arrays, chunk file by chunk file, with a checksum for each chunk.

Rows go in beyond the length that the metadata gives, where no reader looks. Zarr itself would
rewrite the whole last chunk for each commit, and would not sync it.
"""

# ruff: noqa: PTH105, PTH110, PTH120  # pathlib is too slow for a fleet's commits

import mmap
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np

from gappy.arrays import Array
from gappy.terminal.console import log

from . import checksums, files
from .chunks import CODEC, EMPTY_SLOT, Chunks, DamagedError
from .location import Folder
from .steps import Steps


class Columns:
    def __init__(self, store: Path, sums: dict[str, int]) -> None:
        """`sums` are the checksums so far of the chunks that are begun and not full, by key."""
        self._store, self.sums = store, sums
        self.closed: list[bytes] = []  # lines for the chunks that have filled; the owner takes them
        self.lost: dict[str, list[int]] = {}  # by key, as the root's `lost`; the owner takes them
        self._unsynced: dict[files.Name, None] = {}

    def begin_shards(self, arrays: Iterable[Chunks], start: int) -> Steps[None]:
        """Those that begin at that row. `write` would make each with a sync of its own."""
        drafts = {}
        for chunks in arrays:
            if chunks.is_sharded and not start % (chunks.rows * chunks.per_file):
                for strip in range(chunks.strips):
                    path = f"{self._store}/{chunks.file(start // chunks.rows, strip)}"
                    if not os.path.exists(path):
                        drafts[path] = draft = files.draft_of(path)
                        files.write(draft, EMPTY_SLOT * chunks.per_file, durable=False)
        if drafts:
            yield list(drafts.values())
            for path, draft in drafts.items():
                os.replace(draft, path)

    def write(self, chunks: Chunks, start: int, rows: Array) -> None:
        """A chunk that is not begun gets the fill value in its earlier rows."""
        for number, strip, first, part in chunks.cut(start, rows):
            key = chunks.key(number, strip)
            if first and key not in self.sums:
                first, part = 0, np.concatenate([chunks.filled(first), part])
            self.put(chunks, number, strip, first, part)
            earlier = self.sums.pop(key, 0)
            self.sums[key] = checksums.of(part, earlier if first else 0)
            if first + len(part) == chunks.rows:
                self.closed.append(checksums.line(key, self.sums.pop(key)))

    def begin(self, chunks: Chunks, strip: int, length: int) -> None:
        """A new strip, in an array of so many rows."""
        number, begun = divmod(length, chunks.rows)
        if begun:
            self.put(chunks, number, strip, 0, rows := chunks.filled(begun))
            self.sums[chunks.key(number, strip)] = checksums.of(rows)

    def put(self, chunks: Chunks, number: int, strip: int, first: int, rows: Array) -> None:
        """Into one chunk, from its row `first` on. Its checksum is the caller's concern."""
        path = f"{self._store}/{chunks.file(number, strip)}"
        try:
            (self._repack if chunks.is_packed else self._insert)(
                chunks, path, number, strip, first, rows
            )
        except (FileNotFoundError, DamagedError):
            if not first:
                raise
            self._lose(chunks.key(number, strip), 0, first)
            self.put(chunks, number, strip, 0, np.concatenate([chunks.filled(first), rows]))

    def discard(self, chunks: Chunks, start: int, stop: int, is_oldest: bool) -> None:
        """Let some chunks read as absent. If they are the oldest, a shard's space is freed too."""
        for shard in range(start // chunks.per_file, -(-stop // chunks.per_file)):
            first, path = shard * chunks.per_file, self._store / chunks.key(shard)
            begin, end = max(start - first, 0), min(stop - first, chunks.per_file)
            with suppress(FileNotFoundError):
                if end == chunks.per_file and (is_oldest or not begin):
                    self._unsynced.pop(str(path), None)
                    # An earlier writer may have deleted it, and ended before the next sync.
                    path.unlink(missing_ok=is_oldest)
                    self._unsynced[path.parent] = None
                elif begin < end:
                    with files.descriptor(path, os.O_RDWR) as handle:
                        files.write_at(handle, EMPTY_SLOT * (end - begin), begin * len(EMPTY_SLOT))
                        if is_oldest:  # a reader may have just been sent to the newer ones
                            _free(handle, chunks.index_bytes, chunks.offset(first + begin))
                    self._unsynced[str(path)] = None

    def unlist(self, chunks: Chunks, number: int, strip: int) -> None:
        """Let a shard's index say that a chunk is absent."""
        with files.descriptor(
            path := self._store / chunks.file(number, strip), os.O_RDWR
        ) as handle:
            files.write_at(handle, EMPTY_SLOT, chunks.slot(number)[0])
        self._unsynced[path] = None

    def sync(self) -> None:
        files.sync_each(self.take_unsynced())

    def take_unsynced(self) -> list[files.Name]:
        unsynced, self._unsynced = self._unsynced, {}
        return list(unsynced)

    def _lose(self, key: str, start: int, stop: int) -> None:
        """A stream must go on, but what fills the hole must not pass for rows."""
        if start < stop:
            self.lost[key] = [start, stop]
            log.warning(
                "rows of the last chunk are lost; run `gappy verify`",
                store=str(self._store),
                chunk=key,
            )

    def _insert(
        self, chunks: Chunks, path: str, number: int, strip: int, first: int, rows: Array
    ) -> None:
        if not first and chunks.is_sharded and not os.path.exists(path):
            files.replace(path, EMPTY_SLOT * chunks.per_file)  # so that no shard lacks its index
        offset = chunks.offset(number)
        with files.descriptor(path, os.O_WRONLY | (0 if first else os.O_CREAT)) as handle:
            if first and (size := os.lseek(handle, 0, os.SEEK_END)) < offset + chunks.bytes:
                self._lose(
                    chunks.key(number, strip), max(size - offset, 0) // chunks.row_bytes, first
                )
                os.ftruncate(handle, offset + chunks.bytes)
            files.write_at(handle, rows.data, offset + first * chunks.row_bytes)
            if not first:
                self._unsynced[os.path.dirname(path)] = None
                # Zarr wants whole chunks; the unwritten part takes no space.
                if not chunks.is_sharded or os.fstat(handle).st_size < offset + chunks.bytes:
                    os.ftruncate(handle, offset + chunks.bytes)
                if chunks.is_sharded:
                    place, entry = chunks.slot(number)
                    files.write_at(handle, entry, place)
        self._unsynced[path] = None

    def _repack(
        self, chunks: Chunks, path: str, number: int, strip: int, first: int, rows: Array
    ) -> None:
        chunk = chunks.filled(chunks.rows)
        if first:
            chunk[:first] = chunks.read(Folder(self._store), number, strip, 0, first)
        chunk[first : first + len(rows)] = rows
        files.replace(path, CODEC.encode(chunk))
        self._unsynced[os.path.dirname(path)] = None


def _free(handle: int, start: int, stop: int) -> None:
    """Where the system can punch holes. Elsewhere the space comes back with the whole shard."""
    start += -start % mmap.PAGESIZE
    if (count := (stop - start) // mmap.PAGESIZE * mmap.PAGESIZE) > 0:
        unsupported = suppress(AttributeError, OSError, ValueError)
        with unsupported, mmap.mmap(handle, count, offset=start) as pages:
            pages.madvise(mmap.MADV_REMOVE)
