"""Putting the chunks that have changed since an archive's last commit.

Rows that are archived are never replaced by damaged ones. A damaged chunk is tried again in each
pass, until `gappy verify` has mended it.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from gappy.arrays import Array

from ..store import checksums, layout
from ..store.bucket import Bucket
from ..store.chunks import CODEC, Chunks, DamagedError
from ..store.lines import Lines
from ..store.metadata import Root, read_root
from ..store.table import Table, note_lost

Place = tuple[str, int, int]  # of a chunk: its array, number and strip


class RowsPass:
    def __init__(self, table: Table, bucket: Bucket, old: Root, done: set[Place]) -> None:
        """`done` are full chunks that are there already. It gains those that are put."""
        self._table, self._bucket, self._old, self._done = table, bucket, old, done
        self._waiting: list[Place] = [tuple(own) for own in old.attrs.get("unarchived", ())]
        log = Lines(table.store.file(layout.CHECKSUMS), table.attrs["checksum_bytes"])
        since = 0 if self._waiting else min(old.attrs.get("checksum_bytes", 0), log.size)
        self._sums = checksums.parse(log.lines(since)) | table.attrs["open_chunks"]
        self.attrs: dict[str, Any] = {"unarchived": [], "lost": {}}  # for the archive's root
        self.damaged: list[str] = []  # keys

    def put(self) -> None:
        for place in dict.fromkeys([*self._waiting, *_changed(self._table, self._old)]):
            name, number, strip = place
            chunks = self._table.arrays.growing[name]
            if place not in self._done and not self._put(chunks, number, strip):
                self.attrs["unarchived"].append(place)
                self.damaged.append(chunks.key(number, strip))
            elif (number + 1) * chunks.rows <= self._table.length:
                self._done.add(place)

    def _put(self, chunks: Chunks, number: int, strip: int) -> bool:
        """False if the archive is left without all of its committed rows as they were stored."""
        table, key, chunk = self._table, chunks.key(number, strip), chunks.filled(chunks.rows)
        rows = chunk[: min(table.length - number * chunks.rows, chunks.rows)]
        lost, known = table.attrs.get("lost", {}).get(key), self._sums.get(key)
        try:
            rows[:] = chunks.read(table.store, number, strip, 0, len(rows))
        except (FileNotFoundError, DamagedError):
            if chunks.name in table.arrays.fields and not self._should_be_kept(chunks, number):
                return True
            lost = [0, len(rows)]
        is_sound, count = not lost and known in (None, checksums.of(rows)), 0
        if not is_sound:
            archived = self._archived(chunks, number, strip)
            rows[: (count := len(archived))] = archived
            is_sound = checksums.of(rows) == known
        if is_sound or count < len(rows):
            self._bucket.put(key, bytes(CODEC.encode(chunk)))
        if not is_sound:
            spans = [
                self._old.attrs.get("lost", {}).get(key),
                lost and [max(lost[0], count), lost[1]],
            ]
            for span in (own for own in spans if own and own[0] < own[1]):
                note_lost(self.attrs, key, span)
        return is_sound

    def _archived(self, chunks: Chunks, number: int, strip: int) -> Array:
        count = min(self._old.length - number * chunks.rows, chunks.rows)
        if count > 0 and (theirs := self._old.arrays.growing.get(chunks.name)):
            with suppress(FileNotFoundError, DamagedError):
                return theirs.read(self._bucket, number, strip, 0, count)
        return chunks.filled(0)

    def _should_be_kept(self, chunks: Chunks, number: int) -> bool:
        """Of a field's chunk, which may have been skipped, or have expired since the snapshot."""
        first = read_root(self._table.store).attrs["first_field"]
        is_expired = first >= min((number + 1) * chunks.rows, self._table.length)
        return chunks.key(number) in self._sums and not is_expired


def _changed(table: Table, old: Root) -> Iterator[Place]:
    for name, chunks in table.arrays.growing.items():
        had = old.arrays.growing[name].strips if name in old.arrays.growing else 0
        for strip in range(chunks.strips):
            start = old.length if strip < had else 0
            if name in table.arrays.fields:
                start = max(start, table.attrs["first_field"])
            first = max(start // chunks.rows, table.first_chunk(chunks, strip))
            if start < table.length:
                yield from ((name, n, strip) for n in range(first, chunks.count(table.length)))
