"""The text of a sensor table as columns of cells. `sensors` knows what they mean."""

from collections.abc import Collection, Iterator
from pathlib import Path

from ..errors import InputError
from . import tables
from .sensor_units import is_units_row, with_units
from .text import read_text

_HEADER_LINES = 50


def read_columns(
    path: str | Path, settings: Collection[str]
) -> tuple[dict[str, list[str]], str, list[str]]:
    """The columns by `tables.key`, the separator, and the names in the header.

    A row of units is folded into the names, except those of the `settings`.
    """
    lines = [line.strip("\x1a") + "\n" for line in read_text(Path(path)).split("\n")]
    header = tables.find_header(lines[:_HEADER_LINES], lambda keys: "id" in keys and len(keys) > 1)
    if header is None:
        raise InputError(f"{path} has no header row; it should start like id,x,y")
    (_, _, headings), *below = tables.records(lines[header.line :], header.separator)
    names = [tables.key(name) for name in headings]
    filled = [(header.line + n, own) for n, _, own in below if any(own) and own != headings]
    filled = [(number, cells) for number, cells in filled if not cells[0].startswith("#")]
    if filled and is_units_row(filled[0][1], names.index("id")):
        names = with_units(str(path), names, filled.pop(0)[1], settings)
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path}: column {name!r} appears twice; remove one")
    rows = list(_rows(str(path), filled, header.separator, names))
    if not rows:
        raise InputError(f"{path} lists no sensors; `gappy place` can write the table")
    columns = {name: [row[index] for row in rows] for index, name in enumerate(names) if name}
    return columns, header.separator, names


def _rows(
    path: str, filled: list[tuple[int, list[str]]], separator: str, names: list[str]
) -> Iterator[list[str]]:
    seen: dict[str, int] = {}
    for number, cells in filled:
        if any(cells[len(names) :]):
            raise InputError(
                f"{path}, line {number} has more cells than the header; put a cell that contains "
                f"{separator!r} in quotes"
            )
        cells += [""] * (len(names) - len(cells))
        name = cells[names.index("id")]
        if not name:
            raise InputError(f"{path}, line {number} has no id; give the sensor one")
        if (first := seen.setdefault(tables.key(name), number)) != number:
            raise InputError(f"{path}, line {number}: {name!r} is on line {first} too; rename one")
        yield cells
