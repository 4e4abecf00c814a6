"""Bringing one store's archive up to one of its commits.

As in a commit, all else is put first and the root last, and nothing that the old root refers to
changes within its rows. So a reader of the archive sees one commit or another, whole.

An archive is a store too, with the same rows and checksums. But each chunk is one compressed
object, so that a chunk that has only begun is cheap to put again, and nothing is ever deleted.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from gappy.errors import InputError
from gappy.terminal.console import ThrottledLog

from ..store import checksums, layout, ledgers
from ..store.bucket import Bucket
from ..store.chunks import CODEC, Chunks, DamagedError
from ..store.eras import eras_of
from ..store.groups import other_separator, packed
from ..store.lines import Lines
from ..store.metadata import Arrays, Root, read_root
from ..store.table import Table

_LOGS = (layout.CHECKSUMS, layout.ALARMS, layout.VIRTUAL, ledgers.LATE.key, ledgers.BOUNDS.key)

Place = tuple[str, int, int]  # of a chunk: its array, number and strip
Put = Callable[[str, bytes], None]


class Mirror:
    def __init__(self, path: Path, url: str, log: ThrottledLog) -> None:
        self._path, self._url, self._log = path, url, log
        self._archived: Root | None = None  # once the archive is known to be this store's
        self._commit = 0  # the store's that it has reached
        self._done: set[Place] = set()  # full chunks that a pass put before it failed

    def advance(self) -> None:
        table, checkpoint = self._snapshot()
        if table.attrs["commit"] == self._commit or table.attrs["gappy_format"] < layout.VERSION:
            return
        bucket, old, self._archived = Bucket(self._url), self._archived, None
        old = old or _root_of(bucket, table)  # after a failure, the last put may have got through
        put = bucket.put
        attrs = table.attrs | {"commit": old.attrs["commit"] + 1}
        attrs["unarchived"] = list(self._put_chunks(table, old, put))
        metadata, attrs["archived"] = _put_files(table, old, put)
        put(layout.checkpoint_key(attrs["commit"]), checkpoint)
        # Fields that expired meanwhile may not have been put.
        attrs["first_field"] = min(read_root(self._path).attrs["first_field"], table.length)
        root = Root(attrs, Arrays.of(metadata), table.length)
        put(layout.METADATA, root.encode())
        for name, own in root.arrays.metadata.items():
            if (
                name in root.arrays.growing
                or own != old.arrays.metadata.get(name)
                or not self._commit
            ):
                put(f"{name}/{layout.METADATA}", root.arrays.text(name, root.length).encode())
        self._archived, self._commit, self._done = root, table.attrs["commit"], set()

    def _snapshot(self) -> tuple[Table, bytes]:
        """A checkpoint's file is used again two commits later."""
        while True:
            table = Table(self._path)
            checkpoint = bytes(table.store.read(layout.checkpoint_key(table.attrs["commit"])))
            if read_root(self._path).attrs["commit"] == table.attrs["commit"]:
                return table, checkpoint

    def _put_chunks(self, table: Table, old: Root, put: Put) -> Iterator[Place]:
        """Yields those that are damaged, which wait for `gappy verify`, and are tried again."""
        waiting = [(name, number, strip) for name, number, strip in old.attrs.get("unarchived", ())]
        log = Lines(table.store.file(layout.CHECKSUMS), table.attrs["checksum_bytes"])
        since = 0 if waiting else min(old.attrs.get("checksum_bytes", 0), log.size)
        sums = checksums.parse(log.lines(since)) | table.attrs["open_chunks"]
        for place in dict.fromkeys([*waiting, *_changed(table, old)]):
            name, number, strip = place
            chunks, key = table.arrays.growing[name], table.arrays.growing[name].key(number, strip)
            try:
                if place not in self._done:
                    put(key, _encoded(table, chunks, number, strip, sums.get(key)))
            except (FileNotFoundError, DamagedError):
                if name not in table.arrays.fields or _should_be_kept(table, chunks, number, sums):
                    self._log.warning("a lost chunk is not archived; run `gappy verify`", chunk=key)
                    yield place
            else:
                if (number + 1) * chunks.rows <= table.length:
                    self._done.add(place)


def _root_of(bucket: Bucket, table: Table) -> Root:
    """It refuses anything but nothing, or an earlier state of the same store."""
    try:
        bucket.stamp(layout.METADATA)
    except FileNotFoundError:
        return Root({"commit": 0}, Arrays.of({}), 0)
    archive = Table(bucket, root := read_root(bucket))
    if archive.length > table.length or not _has_ends_of(archive, table):
        raise InputError(f"{bucket} has rows that {table.store} has not; set another `archive`")
    return root


def _has_ends_of(archive: Table, table: Table) -> bool:
    """The store may have gained columns since. What either has lost is no evidence."""
    ends = np.array([0, archive.length - 1] if archive.length else [], int)
    for name in ("time", "readings", "latent"):
        with suppress(InputError):
            theirs, ours = archive.read(name, ends), table.read(name, ends)
            if not np.array_equal(theirs, ours[tuple(map(slice, theirs.shape))], equal_nan=True):
                return False
    return True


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


def _encoded(table: Table, chunks: Chunks, number: int, strip: int, known: int | None) -> bytes:
    """Only the committed rows, and only if they have the `known` checksum."""
    count, chunk = min(table.length - number * chunks.rows, chunks.rows), chunks.filled(chunks.rows)
    chunk[:count] = chunks.read(table.store, number, strip, 0, count)
    if known not in (None, checksums.of(chunk[:count])):
        raise DamagedError
    return bytes(CODEC.encode(chunk))


def _should_be_kept(table: Table, chunks: Chunks, number: int, sums: dict[str, int]) -> bool:
    """Of a field's chunk, which may have been skipped, or have expired since the snapshot."""
    first = read_root(table.store).attrs["first_field"]
    return chunks.key(number) in sums and first < min((number + 1) * chunks.rows, table.length)


def _put_files(table: Table, old: Root, put: Put) -> tuple[dict[str, Any], dict[str, str]]:
    """All but the chunks along time. Returns the arrays' metadata, and each file's version."""
    metadata, versions, had = table.arrays.copy(), {}, old.attrs.get("archived", {})
    keys = {key: key for key in _LOGS}
    keys |= {key: key for era in eras_of(table.attrs) for key in (era.model, era.sensors)}
    is_same_era = len(table.attrs.get("eras", ())) == len(old.attrs.get("eras", ()))
    for name, own in metadata.items():
        if name in table.arrays.growing:
            metadata[name] = packed(own, table.arrays.growing[name])
        elif own.get("dimension_names") in (["sensor"], ["centre"], ["gappy_centre"]):
            encoding, before = (
                own["chunk_key_encoding"]["configuration"],
                old.arrays.metadata.get(name),
            )
            here = f"{name}/c{encoding['separator']}0"
            if before:  # they take turns here too, however many adoptions have passed
                kept = before["chunk_key_encoding"]["configuration"]["separator"]
                encoding["separator"] = kept if is_same_era else other_separator(before)
            keys[f"{name}/c{encoding['separator']}0"] = here
        else:
            folder = table.store.file(name)
            found = (
                path
                for path in folder.rglob("*")
                if path.is_file() and path.name != layout.METADATA
            )
            keys |= {(key := f"{name}/{path.relative_to(folder)}"): key for path in found}
    for key, here in keys.items():
        with suppress(FileNotFoundError):
            versions[key] = table.store.stamp(here).version
            if versions[key] != had.get(key):
                put(key, bytes(table.store.read(here)))
    return metadata, versions
