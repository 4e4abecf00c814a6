"""From a header and the rows below it to a sheet in which the two line up, or to a refusal."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

from gappy.errors import InputError
from gappy.formats import tables

from . import headings
from .cells import TIMES, kind_of, usual_kind
from .header import Header, Spellings, as_written, is_comment, is_data, is_units, width
from .sheet import Row, Rows, Sheet, cell_at
from .source import Source

# What loggers write for a reading that they could not take, by a sign of the logger.
_LOGGERS = {
    "TOA5": ("Campbell TOA5", frozenset({7999.0, -7999.0, 6999.0, -6999.0})),
    "LGR S/N": ("HOBO", frozenset({-888.88, -888.888, -888.9})),
}


def sheet_of(
    source: Source, header: Header, raw: Sheet, title: str, spellings: Spellings = as_written
) -> Sheet:
    """`raw` has all the file's rows, and no headings. `title` is the file's first cell."""
    grid = _Grid(source, header, raw.rows, raw.separator == " ", spellings)
    units = [""] * grid.shift + header.units
    sheet = replace(raw, headings=grid.headings, units=units, rows=grid.rows)
    for sign, (name, marks) in _LOGGERS.items():
        if title == sign or any(sign in heading for heading in header.names):
            return replace(sheet, format=name, marks=marks)
    return sheet


class _Grid:
    """A later header may change the order of the columns, and add some."""

    def __init__(
        self, source: Source, header: Header, rows: Rows, is_spaced: bool, spellings: Spellings
    ) -> None:
        self._header, self._rows, self._spellings = header, rows, spellings
        self._is_spaced = is_spaced
        self.shift = int(_has_row_names(header))
        self._first = [""] * self.shift + header.names
        timed = filter(headings.is_about_time, header.names)
        self._anchor = next(timed, None) or next(filter(None, header.names))
        found, faults, count, widest = dict(_numbered(self._first)), 0, 0, 0
        current = self._first
        for names, row in self._sections(counted=False):
            if names is not current:
                current = names
                _add_columns(source, found, names)
            if count < 1000 or widest < len(self._first):
                if not is_data(row.cells):
                    continue
                count, widest = count + 1, max(widest, len(row.cells))
                faults += bool(self._fault(names, row))
        self._keys, self.headings = list(found), list(found.values())
        unfilled = [name for name in self._first[widest:] if name]
        if count and (
            2 * faults > count + 1 or faults == count or _lacks_more_than_notes(unfilled)
        ):
            example = (header.sample or [header.row])[0]
            raise InputError(
                f"{source.path}: line {header.row.number} has {width(header.names)} headings, but "
                f"line {example.number} has {len(example.cells)} cells; give each column one "
                "heading, and put quotes around headings and cells that contain the separator"
            )

    def rows(self, counted: bool) -> Iterator[Row]:
        current, order = self._first, None
        for names, row in self._sections(counted):
            if names is not current:
                places = {key: n for n, (key, _) in enumerate(_numbered(names))}
                current, order = names, [places.get(key) for key in self._keys]
            if fault := self._fault(names, row):
                yield row._replace(fault=fault)
            elif order:
                yield row._replace(cells=[cell_at(row.cells, column) for column in order])
            else:
                yield row

    def _fault(self, names: Sequence[str], row: Row) -> str:
        if len(row.cells) > len(names) and any(row.cells[len(names) :]):
            return "it has more cells than the header; are commas unquoted?"
        if self._is_spaced and _lacks_more_than_notes(names[len(row.cells) :]):
            return "it has fewer cells than the header, and spaces do not show which are empty"
        return ""

    def _sections(self, counted: bool) -> Iterator[tuple[list[str], Row]]:
        """Each row below the header, with the headings that hold for it."""
        names, is_heading, anchor = self._first, True, self._anchor
        for row in self._rows(counted):
            cells = row.cells
            if row.number <= self._header.row.number or not any(cells):
                continue
            if (anchor in cells or anchor in row.text) and (later := self._later(row, is_heading)):
                names, is_heading = later, True
            elif is_comment(row) or (is_heading and not _has_numbers(cells)):
                continue
            else:
                is_heading = False
                yield names, row

    def _later(self, row: Row, is_heading: bool) -> list[str] | None:
        """A later header. Right below another, a row may say more about the same columns."""
        if row.cells == self._header.row.cells:
            return self._first
        spelt = list(self._spellings(row, self._header.sample))
        names = next((own for own in spelt if len(own) == len(self._header.names)), spelt[0])
        if self._anchor not in names or width(names) < 2 or is_data(names) or is_units(names):
            return None
        is_known = len(set(filter(None, names)) & set(self._first)) > 1
        return (
            [""] * self.shift + names if is_known or not (is_heading or is_comment(row)) else None
        )


def _numbered(names: Sequence[str]) -> Iterator[tuple[tuple[str, int], str]]:
    """Each heading under a key of its own, also if it is empty or comes twice."""
    seen = Counter[str]()
    for name in names:
        seen[key := tables.key(name)] += 1
        yield (key, seen[key]), name


def _add_columns(source: Source, found: dict[tuple[str, int], str], names: Sequence[str]) -> None:
    gone = {headings.bare(name): name for name in found.values() if name and name not in names}
    for key, name in _numbered(names):
        if key not in found and (before := gone.get(headings.bare(name))):
            raise InputError(
                f"{source.path} changes the heading {before!r} to {name!r}; split the file there"
            )
        found.setdefault(key, name)


def _has_numbers(cells: Sequence[str]) -> bool:
    return is_data(cells) or any(kind_of(cell) in ("number", *TIMES) for cell in cells)


def _lacks_more_than_notes(unfilled: Sequence[str]) -> bool:
    return any(name and not headings.NOTES.search(name) for name in unfilled)


def _has_row_names(header: Header) -> bool:
    """Whether the first column has no heading, as R and pandas can write it."""
    names, sample = header.names, header.sample
    if not sample or any(len(row.cells) != len(names) + 1 for row in sample):
        return False
    kinds = [usual_kind(row.cells[n] for row in sample) for n in range(len(names) + 1)]
    timed = [n for n, name in enumerate(names) if headings.is_about_time(name)]
    if not timed:
        return kinds[0] in TIMES and kinds[-1] != "empty"
    if kinds[timed[0]] in TIMES:
        return False
    is_quoted = all(row.text.startswith('"') and not row.text.endswith('"\n') for row in sample)
    return kinds[timed[0] + 1] in TIMES or (is_quoted and kinds[-1] != "empty")
