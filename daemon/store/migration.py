"""Bringing a store of an earlier format up to date, without touching or copying its rows.

Format 2 adds arrays, which are 0 in the old rows. Format 3 adds the bounds of the times, and
checksums from each array's last chunk on. New files are written and synced first, and replacing
the root `zarr.json` is the commit. So a crash leaves the old format, beside files that the next
attempt writes again.
"""

from contextlib import suppress
from pathlib import Path

from gappy.formats.sensors import Sensors
from gappy.model import Model

from . import checksums, files, layout, ledgers
from .chunks import DamagedError
from .columns import Columns
from .groups import empty_store
from .metadata import Arrays, Root
from .schema import schema_of
from .table import BLOCK, Table


def migrate(path: Path, root: Root, model: Model, sensors: Sensors) -> Root:
    """With the model and sensors that the store was written with. The caller holds its lock."""
    root = _with_all_flags(root)
    if root.attrs["gappy_format"] == layout.VERSION:
        return root
    if root.attrs["gappy_format"] == 1:
        root = _add_discrepancy(path, root, model, sensors)
    (path / ledgers.BOUNDS.key).unlink(missing_ok=True)
    note_bounds(path, table := Table(path, root), root.length)
    files.write_all(path, {layout.CHECKSUMS: b""})
    root.attrs.update(gappy_format=layout.VERSION, first_summed=root.length, freeing_from=0)
    root.attrs.update(open_chunks=_last_checksums(table), checksum_bytes=0)
    files.replace(path / layout.METADATA, root.encode())
    files.sync(path)
    return root


def note_bounds(path: Path, table: Table, length: int) -> None:
    """Of the blocks that are full with so many rows, from the first that is not on record."""
    file = path / ledgers.BOUNDS.key
    noted = file.stat().st_size // ledgers.BOUNDS.dtype.itemsize if file.exists() else 0
    first = min(noted, table.length // BLOCK)
    starts = range(first * BLOCK, length // BLOCK * BLOCK, BLOCK)
    ledgers.BOUNDS.write(path, first, table.measure(starts, length, lenient=True))


def _with_all_flags(root: Root) -> Root:
    """A release may add states."""
    known, flags = root.arrays.metadata, layout.flag_attributes()
    if all(attrs.items() <= known[name]["attributes"].items() for name, attrs in flags.items()):
        return root
    arrays = root.arrays.copy()
    for name, attrs in flags.items():
        arrays[name]["attributes"] |= attrs
    return root._replace(arrays=Arrays.of(arrays))


def _add_discrepancy(path: Path, root: Root, model: Model, sensors: Sensors) -> Root:
    """Absent chunks read as the fill value, so only the one that rows go on in needs a file."""
    template = empty_store(schema_of(model, sensors), model, "plain")
    current, arrays = Root.decode(template[layout.METADATA]).arrays, root.arrays.copy()
    names = layout.added_names(model).values()
    for name, own in current.copy().items():
        if name in names:
            arrays[name] = own | ({"fill_value": 0.0} if name in current.growing else {})
    root = root._replace(arrays=Arrays.of(arrays))
    content = {key: own for key, own in template.items() if key.partition("/")[0] in names}
    content |= {f"{n}/{layout.METADATA}": root.arrays.text(n, root.length).encode() for n in names}
    files.write_all(path, content)
    columns = Columns(path, {})
    for chunks in (own for name, own in root.arrays.growing.items() if name in names):
        begun = root.length % chunks.rows
        columns.write(chunks, root.length - begun, chunks.filled(begun))
    columns.sync()
    root.attrs["first_corrected"] = root.length
    return root


def _last_checksums(table: Table) -> dict[str, int]:
    """A chunk that is lost gets one that nothing matches but by chance, so that it shows."""
    found = {}
    for chunks in table.arrays.growing.values():
        number, begun = divmod(table.length, chunks.rows)
        if begun:
            found[chunks.key(number)] = 0
            with suppress(FileNotFoundError, DamagedError):
                rows = chunks.read(table.store, number, 0, 0, begun)
                found[chunks.key(number)] = checksums.of(rows)
    return found
