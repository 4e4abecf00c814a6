"""Bringing one store's archive up to one of its commits.

As in a commit, all else is put first and the root last, and nothing that the old root refers to
changes within its rows. So a reader of the archive sees one commit or another, whole.

An archive is a store too, with the same rows and checksums. But each chunk is one compressed
object, so that a chunk that has only begun is cheap to put again, and nothing is ever deleted.
"""

from pathlib import Path
from typing import Any

from gappy.errors import InputError

from ..store import layout
from ..store.bucket import Bucket
from ..store.metadata import Arrays, Root, read_root
from ..store.table import Table
from .files import FilesPass
from .rows import Place, RowsPass


class Mirror:
    def __init__(self, path: Path, url: str) -> None:
        self._path, self._url = path, url
        self._archived: Root | None = None  # once the archive is known to be this store's
        self._commit = 0  # the store's that it has reached in full
        self._done: set[Place] = set()  # full chunks that a pass put before it failed

    def advance(self) -> None:
        """Raises InputError, once all else is archived, if the store has damaged parts."""
        table, checkpoint = self._snapshot()
        if table.attrs["commit"] == self._commit or table.attrs["gappy_format"] < layout.VERSION:
            return
        bucket, old, self._archived = Bucket(self._url), self._archived, None
        old = old or _root_of(bucket, table)  # after a failure, the last put may have got through
        rows, others = RowsPass(table, bucket, old, self._done), FilesPass(table, bucket, old)
        rows.put()
        others.put()
        attrs: dict[str, Any] = table.attrs | rows.attrs | {"archived": others.versions}
        attrs["commit"] = old.attrs["commit"] + 1
        bucket.put(layout.checkpoint_key(attrs["commit"]), checkpoint)
        # Fields that expired meanwhile may not have been put.
        attrs["first_field"] = min(read_root(self._path).attrs["first_field"], table.length)
        root = Root(attrs, Arrays.of(others.metadata), table.length)
        bucket.put(layout.METADATA, root.encode())
        for name, own in root.arrays.metadata.items():
            if (
                name in root.arrays.growing
                or not self._commit
                or own != old.arrays.metadata.get(name)
            ):
                bucket.put(
                    f"{name}/{layout.METADATA}", root.arrays.text(name, root.length).encode()
                )
        self._archived, self._done = root, set()
        for key in (*rows.damaged, *others.damaged):
            raise table.damaged(key)
        self._commit = table.attrs["commit"]

    def _snapshot(self) -> tuple[Table, bytes]:
        """A checkpoint's file is used again two commits later."""
        while True:
            checkpoint = (table := Table(self._path)).checkpoint()
            if read_root(self._path).attrs["commit"] == table.attrs["commit"]:
                return table, checkpoint


def _root_of(bucket: Bucket, table: Table) -> Root:
    """It refuses anything but nothing, or an earlier state of the same store."""
    try:
        bucket.stamp(layout.METADATA)
    except FileNotFoundError:
        return Root({"commit": 0}, Arrays.of({}), 0)
    if not table.has_ends_of(Table(bucket, root := read_root(bucket))):
        raise InputError(f"{bucket} has rows that {table.store} has not; set another `archive`")
    return root
