"""Putting all of a store that is not a chunk along time, where the archive lacks it.

Each file has a *version*, which only a commit or a start changes. So what has happened to a file
that is archived already does not reach the archive.
"""

from collections.abc import Iterator
from contextlib import suppress

from ..store import layout, ledgers
from ..store.bucket import Bucket
from ..store.groups import other_separator, packed
from ..store.metadata import Root
from ..store.reader import StoreReader
from ..store.table import BLOCK, Table

_LABELLED = (["sensor"], ["centre"], ["gappy_centre"])


class FilesPass:
    def __init__(self, table: Table, bucket: Bucket, old: Root) -> None:
        self._table, self._bucket, self._old = table, bucket, old
        self.metadata = table.arrays.copy()  # of the archive's arrays
        self.versions: dict[str, str] = dict(old.attrs.get("archived", {}))  # by key
        self.damaged: list[str] = []

    def put(self) -> None:
        for name, own in self.metadata.items():
            if name in self._table.arrays.growing:
                self.metadata[name] = packed(own, self._table.arrays.growing[name])
            elif own.get("dimension_names") in _LABELLED:
                self._put_labels(name)
            elif name not in self._old.arrays.metadata:
                for key in self._keys_of(name):
                    self._put(key, "")
        self._put_copies()
        attrs, blocks = self._table.attrs, self._table.length // BLOCK
        for key, size in (
            (layout.CHECKSUMS, attrs["checksum_bytes"]),
            (layout.ALARMS, attrs.get("alarm_bytes", 0)),
            (ledgers.LATE.key, attrs.get("late_readings", 0) * ledgers.LATE.dtype.itemsize),
            (ledgers.BOUNDS.key, blocks * ledgers.BOUNDS.dtype.itemsize),
        ):
            if size:
                self._put(key, str(size), size=size)
        with suppress(FileNotFoundError):
            self._put(layout.VIRTUAL, self._table.store.stamp(layout.VIRTUAL).version)

    def _put_labels(self, name: str) -> None:
        """They take turns between two keys here too, however many adoptions have passed."""
        encoding = self.metadata[name]["chunk_key_encoding"]["configuration"]
        here, eras = f"{name}/c{encoding['separator']}0", len(self._table.attrs.get("eras", ()))
        if before := self._old.arrays.metadata.get(name):
            kept = before["chunk_key_encoding"]["configuration"]["separator"]
            is_same = eras == len(self._old.attrs.get("eras", ()))
            encoding["separator"] = kept if is_same else other_separator(before)
        if self._table.store.file(here).exists():  # Zarr leaves out one of empty texts
            self._put(f"{name}/c{encoding['separator']}0", str(eras), here)

    def _put_copies(self) -> None:
        """A start may renew the last era's, so those go by their stamps."""
        for era in StoreReader(self._table).eras:
            for key in (era.era.model, era.era.sensors):
                version = "lost"
                with suppress(FileNotFoundError):
                    version = self._table.store.stamp(key).version
                if key in self.versions and version != self.versions[key] and era.damaged_copy():
                    self.damaged.append(key)
                else:
                    self._put(key, version)

    def _keys_of(self, name: str) -> Iterator[str]:
        folder = self._table.store.file(name)
        for path in folder.rglob("*"):
            if path.is_file() and layout.METADATA not in path.name:
                yield f"{name}/{path.relative_to(folder)}"

    def _put(self, key: str, version: str, source: str = "", size: int | None = None) -> None:
        if self.versions.get(key) == version:
            return
        with suppress(FileNotFoundError):
            content = bytes(self._table.store.read(source or key, 0, size))
            if size in (None, len(content)):
                self._bucket.put(key, content)
                self.versions[key] = version
                return
        self.damaged.append(key)
