"""The whole verification: find all faults without hindering a daemon, and then mend them."""

import copy
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import NamedTuple

from gappy.errors import InputError
from gappy.formats.times import format_time

from ..store import checksums, files, layout
from ..store.claiming import lock
from ..store.copies import copy_metadata
from ..store.lines import Lines
from ..store.location import Folder
from ..store.metadata import Root, read_root
from ..store.reader import StoreReader
from ..store.table import Table
from . import surroundings
from .faults import STOP_THE_DAEMON, BeyondRepairError, Fault
from .inspection import Damage, Inspection
from .rebuilding import Rebuilder


class Verdict(NamedTuple):
    chunks: int  # that were read
    unsummed: int  # of them had no checksum, so that only their presence and size are known
    faults: list[Fault]

    @property
    def is_whole(self) -> bool:
        return all(fault.is_mended for fault in self.faults)


def verify_store(path: Path, rebuild: bool = True, backup: Path | None = None) -> Verdict:
    """What `gappy verify` does. It reads the whole store, which may be growing.

    `backup` is its archive or a copy, from which to take what cannot be derived.
    """
    reader, lender = StoreReader(path), Table(backup) if backup else None
    rebuild = rebuild and isinstance(reader.store, Folder)  # an archive is only checked
    faults = [
        own for era in reader.eras for own in surroundings.copies(era, lender if rebuild else None)
    ]
    _mend(faults)
    is_derivable = all(fault.is_mended for fault in faults)
    reader = StoreReader(table := reader.table)  # with the copies as they are now
    as_found, inspection = copy.deepcopy(table.attrs), Inspection(table)
    others = list(surroundings.coordinates(path, reader)) if is_derivable else []
    others += surroundings.bounds(path, table, inspection)
    others += [*surroundings.logs(path, reader), *surroundings.checkpoint(path, table)]
    with ExitStack() as held:
        is_alone = rebuild and _has_stood_still(path, reader, held)
        if is_alone:
            _renew_metadata(path)
        for fault in (own for own in others if own.mend and not is_alone):
            fault.mend, fault.outcome = None, STOP_THE_DAEMON * rebuild
        rebuilder = Rebuilder(path, reader, inspection, is_alone, lender)
        for damage in sorted(inspection.damage, key=rebuilder.order):
            mend = partial(rebuilder.rebuild, damage) if rebuild and is_derivable else None
            others.append(Fault(damage.key, _described(damage, reader, inspection), mend))
        _mend(others)
        sums = rebuilder.new_sums | inspection.unlisted
        if is_alone and (sums or table.attrs != as_found):
            _note(path, table, sums)
    if count := len(inspection.unlisted):
        outcome = "they are taken anew, so damage that these have already will not show" * is_alone
        others.append(Fault(layout.CHECKSUMS, f"has lost those of {count} chunks", None, outcome))
    return Verdict(inspection.checked, inspection.unsummed, faults + others)


def _has_stood_still(path: Path, reader: StoreReader, held: ExitStack) -> bool:
    """Whether no daemon has written since the store was opened, and none can now."""
    with suppress(InputError, OSError):
        held.enter_context(lock(path))
        return read_root(path).attrs == reader.attrs
    return False


def _renew_metadata(path: Path) -> None:
    """The arrays' own may lag behind the root's after a crash, which is no fault."""
    root = read_root(path)
    for name in root.arrays.metadata:
        (path / name).mkdir(exist_ok=True)
    copy_metadata(path, root, root.arrays.metadata)


def _described(damage: Damage, reader: StoreReader, inspection: Inspection) -> str:
    if not (rows := damage.rows):
        return damage.problem
    where = f"rows {rows[0]} to {rows[-1]}"
    if inspection.is_sound("time", rows):
        times = reader.table.between("time", rows.start, rows.stop)
        where += f", {format_time(int(times.min()))} to {format_time(int(times.max()))}"
    return f"({where}) {damage.problem}"


def _mend(faults: Iterable[Fault]) -> None:
    for fault in faults:
        try:
            if fault.mend:
                fault.mend()
                fault.is_mended, fault.outcome = True, "rebuilt"
        except BeyondRepairError as error:
            fault.outcome = str(error)


def _note(path: Path, table: Table, sums: dict[str, int]) -> None:
    """Commit new checksums, and which rows are no longer lost."""
    attrs = table.attrs
    begun = sums.keys() & attrs["open_chunks"].keys()
    attrs["open_chunks"] |= {key: sums[key] for key in begun}
    log = Lines(path / layout.CHECKSUMS, attrs["checksum_bytes"])
    log.trim()
    log.append([checksums.line(key, sums[key]) for key in sums.keys() - begun])
    attrs["checksum_bytes"] = log.size
    files.replace(path / layout.METADATA, Root(attrs, table.arrays, table.length).encode())
    files.sync(path)
