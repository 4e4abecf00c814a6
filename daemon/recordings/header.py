"""Finding the header among a table's first rows, below titles and above a row of units."""

import re
from collections.abc import Callable, Iterator, Sequence
from itertools import takewhile
from typing import NamedTuple

from gappy.formats import tables
from gappy.formats.units import is_unit

from . import headings
from .cells import TIMES, kind_of
from .sheet import Row

HEAD_ROWS = 400

_COMMENT_MARK = re.compile(r"^(?:#+|%|//)\s*")
_EPOCH = re.compile(r"\d{9,}(\.\d*)?")
_BETWEEN = 30  # rows from the header to the first readings, at most
_SAMPLE = 10

# The ways to read a row as headings, the likeliest first, given the readings below it.
Spellings = Callable[[Row, Sequence[Row]], Iterator[list[str]]]


class Header(NamedTuple):
    merit: tuple[int, ...]
    row: Row
    names: list[str]
    units: list[str]
    sample: list[Row]  # the first rows of readings


def as_written(row: Row, sample: Sequence[Row]) -> Iterator[list[str]]:
    """A mark before the first heading makes a comment of the line. Alone, it may head a column."""
    first, *others = row.cells
    yield [_COMMENT_MARK.sub("", first).strip('"') or first, *others]
    if first and not _COMMENT_MARK.sub("", first):
        yield others
    if ", " in row.text and '"' not in row.text:  # COMSOL leaves such commas unquoted
        yield re.split(r",(?! )", _COMMENT_MARK.sub("", row.text.strip()))


def width(cells: Sequence[str]) -> int:
    """Without the empty cells that trailing separators leave."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1]), 0)


def is_comment(row: Row) -> bool:
    return bool(tables.REMARK.match(row.text))


def is_data(cells: Sequence[str]) -> bool:
    if width(cells) < 2:
        return False
    if kind_of(cells[0]) in ("number", *TIMES):
        return True
    kinds = [kind_of(cell) for cell in cells if cell]
    if any(kind in TIMES for kind in kinds):
        return True
    has_numbers = 2 * kinds.count("number") >= len(kinds) or any(map(_EPOCH.fullmatch, cells))
    return has_numbers and not any(map(_heads_times, cells))


def is_units(cells: Sequence[str]) -> bool:
    return 2 * sum(map(is_unit, cells)) >= sum(map(bool, cells)) > 0


def find_header(
    rows: Sequence[Row], wanted: frozenset[str], spellings: Spellings = as_written
) -> Header | None:
    """The first of the rows that look most like a header: by the sensors' names, then by shape."""
    rows = [row for row in rows if any(row.cells)]
    holds_data = [is_data(row.cells) and not is_comment(row) for row in rows]
    found = []
    for at, row in enumerate(rows):
        if width(row.cells) < 2 or (holds_data[at] and not _names_by_number(row.cells, wanted)):
            continue
        below = [n for n in range(at + 1, min(at + _BETWEEN + _SAMPLE, len(rows))) if holds_data[n]]
        sample = [rows[n] for n in below[:_SAMPLE]]
        names = max(spellings(row, sample), key=lambda names: _fit(names, sample))
        merit = _merit(names, sample, wanted)
        if any(merit[:4]):
            found.append((at, Header(merit, row, names, [], sample)))
    if not found:
        return None
    best = max((own for _, own in found), key=lambda own: own.merit)
    at, first = next(own for own in found if own[1] is best or _opens_like(own[1], best))
    names, sample = first.names, first.sample
    lower = takewhile(lambda own: own not in sample, rows[at + 1 : at + 8])
    near = [max(spellings(row, sample), key=lambda own: _fit(own, sample)) for row in lower]
    upper = takewhile(lambda own: not is_data(own.cells), reversed(rows[max(at - 4, 0) : at]))
    above = [row.cells for row in upper if width(row.cells) == len(names) and not is_comment(row)]
    units = _units([*near, *filter(is_units, above)])
    return Header(best.merit, first.row, _filled(names, [*near, *above]), units, sample)


def _opens_like(earlier: Header, best: Header) -> bool:
    """Whether it heads rows of the same table, to which a later header has added columns."""
    rows = [row for row in earlier.sample if row.number < best.row.number]
    shared = set(filter(headings.is_about_time, earlier.names)) & set(best.names)
    return bool(shared) and _fit(earlier.names, rows) == 2 and not is_comment(earlier.row)


def _heads_times(cell: str) -> bool:
    own = headings.word(cell)
    return own in (*headings.TIME_NAMES, *headings.DATE_NAMES, *headings.COUNTERS) and own != "t"


def _names_by_number(cells: Sequence[str], wanted: frozenset[str]) -> bool:
    """Whether a row of numbers may be a header after all, as in ",101,102"."""
    if kind_of(cells[0]) == "number" or any(kind_of(cell) in TIMES for cell in cells):
        return False
    numbers = [cell for cell in cells if kind_of(cell) == "number"]
    if wanted:
        return 2 * sum(headings.answers(cell, wanted) for cell in numbers) > len(numbers)
    return not cells[0] and all(map(str.isdecimal, numbers))


def _fit(names: Sequence[str], sample: Sequence[Row]) -> int:
    """2 if most rows have a cell for each heading, 1 if they are off by one, and otherwise 0."""
    needed = width([name for name in names if not headings.NOTES.search(name)])
    offs = sorted(max(width(row.cells) - len(names), needed - len(row.cells), 0) for row in sample)
    return max(2 - offs[len(offs) // 2], 0) if offs else 0


def _merit(names: Sequence[str], sample: Sequence[Row], wanted: frozenset[str]) -> tuple[int, ...]:
    known = len(
        wanted.intersection(n for name in names for own in headings.names_of(name) for n in own)
    )
    fit, is_timed = _fit(names, sample), any(map(headings.is_about_time, names))
    is_long = fit > 0 and is_timed and headings.is_long(names)
    return (
        is_long,
        bool(known and sample) + bool(known and fit),
        known,
        bool(sample),
        fit > 0 and not is_units(names),
        fit > 0 and is_timed,
        fit,
        any(map(_heads_times, names)),
    )


def _units(near: Sequence[list[str]]) -> list[str]:
    """Of the rows near the header, the one that has the most."""
    units = [[cell.strip("()[] ") if is_unit(cell) else "" for cell in cells] for cells in near]
    return max(units, key=lambda cells: sum(map(bool, cells)), default=[])


def _filled(names: list[str], near: Sequence[list[str]]) -> list[str]:
    """A header of several rows may name the times in one, and the channels in another."""
    for cells in near:
        is_names = not is_units(cells[1:]) and not is_data(cells) and sum(map(bool, cells)) > 1
        if is_names and len(cells) == len(names):
            names = [
                names[0],
                *(own or other for own, other in zip(names[1:], cells[1:], strict=True)),
            ]
    return names
