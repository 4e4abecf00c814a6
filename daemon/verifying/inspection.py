"""Reading every chunk that a store should have, and comparing it with its checksum."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from gappy.terminal.console import progress

from ..store import checksums, layout
from ..store.chunks import EMPTY_SLOT, Chunks, DamagedError
from ..store.lines import Lines
from ..store.metadata import read_root
from ..store.table import Table


class Damage(NamedTuple):
    chunks: Chunks
    number: int
    strip: int
    rows: range  # empty if the chunk should be absent, and its shard's index is garbled
    problem: str

    @property
    def key(self) -> str:
        return self.chunks.key(self.number, self.strip)


class Inspection:
    def __init__(self, table: Table) -> None:
        self._table, attrs = table, table.attrs
        log = Lines(table.store.file(layout.CHECKSUMS), attrs.get("checksum_bytes", 0))
        self.sums = checksums.parse(log.lines()) | attrs.get("open_chunks", {})
        self.checked = self.unsummed = 0  # chunks
        self.unlisted: dict[str, int] = {}  # the checksums, as they are now, that the log has lost
        self.damage = list(self._damage())

    def is_sound(self, name: str, rows: range) -> bool:
        """Whether no damage that is left touches these rows of an array."""
        found = (own.rows for own in self.damage if own.chunks.name == name and own.rows)
        return not any(own.start < rows.stop and rows.start < own.stop for own in found)

    def _damage(self) -> Iterator[Damage]:
        table, arrays = self._table, self._table.arrays.growing.values()
        total = sum(own.count(table.length) * own.strips for own in arrays)
        with progress("Verifying", total) as advance:
            for chunks, strip in ((own, strip) for own in arrays for strip in range(own.strips)):
                count = chunks.count(table.length)
                for number in range(count + -count % chunks.per_file):
                    rows = range(
                        number * chunks.rows, min((number + 1) * chunks.rows, table.length)
                    )
                    yield from self._inspect(chunks, number, strip, rows)
                    advance(number < count)

    def _inspect(self, chunks: Chunks, number: int, strip: int, rows: range) -> Iterator[Damage]:
        if rows and self._is_kept(chunks, number, strip, self._table.attrs):
            problem = self._problem(chunks, number, strip, len(rows))
            # A daemon may have let it go just now.
            if problem and self._is_kept(chunks, number, strip, read_root(self._table.store).attrs):
                yield Damage(chunks, number, strip, rows, problem)
        elif self._is_garbled(chunks, number, strip):
            yield Damage(chunks, number, strip, range(0), "has a garbled index")

    def _is_kept(self, chunks: Chunks, number: int, strip: int, attrs: dict[str, Any]) -> bool:
        table = self._table
        if chunks.name not in table.arrays.fields:
            return number >= table.first_chunk(chunks, strip)
        if attrs["first_field"] >= min((number + 1) * chunks.rows, table.length):
            return False
        may_be_skipped = "field_every" in attrs and number >= attrs["first_summed"] // chunks.rows
        return chunks.key(number) in self.sums or not may_be_skipped

    def _problem(self, chunks: Chunks, number: int, strip: int, count: int) -> str:
        """All of a chunk must be there for Zarr, though only `count` rows are committed."""
        store, file = self._table.store, chunks.file(number, strip)
        self.checked += 1
        try:
            rows = chunks.read(store, number, strip, 0, chunks.rows)[:count]
            if not (chunks.is_packed or chunks.is_sharded) and store.read(file, chunks.bytes):
                raise DamagedError("it is too long")
        except FileNotFoundError:
            return "is missing"
        except DamagedError as error:
            return f"is damaged: {error}"
        key, attrs = chunks.key(number, strip), self._table.attrs
        if key in attrs.get("lost", ()):
            return "has lost rows"
        if (known := self.sums.get(key)) is None:
            self.unsummed += 1
            if number * chunks.rows + count > attrs.get("first_summed", self._table.length):
                self.unlisted[key] = checksums.of(rows)
        return "" if known in (None, checksums.of(rows)) else "is damaged: its checksum differs"

    def _is_garbled(self, chunks: Chunks, number: int, strip: int) -> bool:
        place, entry = chunks.slot(number)
        try:
            file, stop = chunks.file(number, strip), place + len(entry)
            found = self._table.store.read(file, place, stop) if chunks.is_sharded else entry
        except FileNotFoundError:
            return False
        return found not in (entry, EMPTY_SLOT)
