"""A store at one commit, in a form that is cheap to send to another process."""

from functools import lru_cache
from os import PathLike
from pathlib import Path
from typing import NamedTuple

from ..store.location import Folder, Location, locate
from ..store.metadata import Root, read_root
from ..store.reader import StoreReader
from ..store.table import Table


class Snapshot(NamedTuple):
    place: str  # an absolute path, or a URL
    root: bytes

    @staticmethod
    def of(store: str | PathLike[str], root: bytes | None = None) -> "Snapshot":
        found: Location = locate(Path(store).expanduser())
        place = found.path.absolute() if isinstance(found, Folder) else found
        return Snapshot(str(place), root or read_root(found).encode())

    @property
    def reader(self) -> StoreReader:
        return _reader(self)


@lru_cache(8)  # so that a process loads a model once, and not for each of Dask's chunks
def _reader(snapshot: Snapshot) -> StoreReader:
    return StoreReader(Table(locate(snapshot.place), Root.decode(snapshot.root)))
