"""A sheet's channels: the columns of a wide table, or the series of a long one.

A long table has a row for each reading. Its tags, in one column or several, say whose it is.
"""

import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

from gappy.errors import InputError
from gappy.formats import tables

from . import headings
from .cells import TIMES
from .clock import Clock
from .flags import FLAGS, Flags, is_good
from .sample import Sample, sound_rows
from .sheet import Sheet, cell_at
from .source import Source

BAD = "NaN"  # in the place of a value whose quality is not good

_UNIT_NAMES = ("unit", "units", "uom", "engunits", "unitofmeasurement", "unitofmeasure", "einheit")
_BOOKKEEPING = ("result", "table", "start", "stop", "stringvalue", "vvalue", "substituted", "")
_MAX_SERIES = 100_000


class Channel(NamedTuple):
    name: str
    names: Sequence[Collection[str]]  # that it answers to, from the surest
    unit: str
    tags: frozenset[str] = frozenset()  # a series also answers to any of these together


class Entry(NamedTuple):
    channel: int
    cell: str
    unit: str = ""  # from a column of units


class Wide:
    def __init__(self, source: Source, sheet: Sheet, sample: Sample, taken: set[int]) -> None:
        """`taken` are the columns that are named like a sensor."""
        self._source, self.sheet, every = source, sheet, range(len(sheet.headings))
        self.clock = Clock(source, sheet, sample, [n for n in every if n not in taken], bool(taken))
        self.columns = [n for n in every if n not in self.clock.used and sheet.headings[n]]
        self.channels = [
            Channel(sheet.headings[n], headings.names_of(sheet.headings[n]), _unit(sheet, n))
            for n in self.columns
        ]
        self.seq = next((n for n in self.columns if sample.words[n] == "seq"), None)
        self.seq = None if self.seq in taken else self.seq
        places = {own: n for n, own in enumerate(sample.words) if n not in taken}
        self._flags = {  # such as "T1 quality"
            n: (places[sample.words[n] + key], key)
            for n in self.columns
            for key in ("status", "quality")
            if sample.words[n] + key in places
        }
        for n in sample.named(headings.TAG_NAMES, self.columns) if taken else ():
            if sample.kinds[n] == "text" and len(set(sample.cells[n])) > 1:
                event = "rows of different tags are read as one sensor's; name the sensors by tag"
                source.log.warning(event, column=sheet.headings[n])

    def entries(self, cells: Sequence[str], chosen: Collection[int]) -> list[Entry]:
        return [Entry(channel, self._cell(cells, self.columns[channel])) for channel in chosen]

    def _cell(self, cells: Sequence[str], column: int) -> str:
        flag = self._flags.get(column)
        if flag and not is_good(self._source, flag[1], cell_at(cells, flag[0])):
            return BAD
        return cell_at(cells, column)


class Long:
    def __init__(self, source: Source, sheet: Sheet, sample: Sample, tags: list[int]) -> None:
        self.sheet, self._tags = sheet, tags
        free = [n for n in range(len(sheet.headings)) if n not in tags]
        self.clock = Clock(source, sheet, sample, free, bold=False)
        free = [n for n in free if n not in self.clock.used]
        self._flags = Flags(source, sheet, sample, free)
        self._units = next(iter(sample.named(_UNIT_NAMES, free)), None)
        # Columns such as intvalue and floatvalue take turns. Any others are each a field.
        named = sample.named(headings.VALUE_NAMES, free)
        named = [n for n in named if sample.words[n] != "state"] or named
        fields = [
            n
            for n in free
            if sample.kinds[n] in ("number", "empty") and _is_plain(sheet, sample, n)
        ]
        self._fields = [named] if named else [[n] for n in fields]
        self.channels: list[Channel] = []
        self._first: dict[tuple[str, ...], int] = {}  # each tag's first channel
        for row in sound_rows(sheet):
            if (own := self._tags_of(row.cells)) not in self._first:
                self._first[own] = len(self.channels)
                self.channels += [self._channel(own, f[0], row.cells) for f in self._fields]
                if len(self._first) > _MAX_SERIES:
                    names = ", ".join(sheet.headings[n] for n in tags)
                    raise InputError(
                        f"{source.path} has over {_MAX_SERIES} series by {names}; remove the "
                        "columns that do not say whose a reading is"
                    )

    def entries(self, cells: Sequence[str], chosen: Collection[int]) -> list[Entry]:
        first, entries = self._first.get(self._tags_of(cells)), []
        for channel, columns in enumerate(self._fields if first is not None else (), first or 0):
            if channel in chosen:
                filled = (cell_at(cells, n) for n in columns)
                cell = next((own for own in filled if own.casefold() not in ("", "null")), "")
                cell = cell if self._flags.are_good(cells) else BAD
                if cell or len(self._fields) == 1:
                    entries.append(Entry(channel, cell, cell_at(cells, self._units)))
        return entries

    def _tags_of(self, cells: Sequence[str]) -> tuple[str, ...]:
        return tuple(unicodedata.normalize("NFC", cell_at(cells, n)) for n in self._tags)

    def _channel(self, tags: tuple[str, ...], column: int, cells: Sequence[str]) -> Channel:
        parts = [part for tag in tags if tag for part in _parts(tag)]
        field = headings.bare(self.sheet.headings[column])
        parts += [field] * (headings.word(field) not in headings.VALUE_NAMES)
        name, keys = " ".join(parts), frozenset(map(tables.key, parts))
        # As in sensor.t1, [default]hall/t1 and \\server\t1.
        ends = {re.split(r"[./\\\]]", key)[-1] for key in keys}
        unit = cell_at(cells, self._units) or _unit(self.sheet, column)
        return Channel(name, ({tables.key(name)}, keys, ends), unit, keys)


Layout = Wide | Long


def layout_of(source: Source, sheet: Sheet, wanted: frozenset[str]) -> Layout:
    sample, names = Sample(sheet), sheet.headings
    taken = {
        n for n, name in enumerate(names) if any(wanted & s for s in headings.names_of(name)[:2])
    }
    tags = _tag_columns(sheet, sample, wanted)
    if tags and not taken:
        is_varied = any(len(set(sample.cells[n])) > 1 for n in tags)
        is_named = any(sample.words[n] in headings.TAG_NAMES for n in tags)
        if headings.is_long(names):
            return Long(source, sheet, sample, tags)
        if not any(headings.answers(name, wanted) for name in names) and (
            wanted or (is_named and is_varied)
        ):
            long = Long(source, sheet, sample, tags)
            if is_named or any(own.tags & wanted for own in long.channels):
                return long
    return Wide(source, sheet, sample, taken)


def ahead(layout: Layout, chosen: Collection[int]) -> Iterator[list[Entry]]:
    return (layout.entries(row.cells, chosen) for row in sound_rows(layout.sheet))


def _tag_columns(sheet: Sheet, sample: Sample, wanted: frozenset[str]) -> list[int]:
    """Text that has no other part to play, and numbers under a heading such as tagid."""
    every = range(len(sample.words))
    plain = [n for n in every if _is_plain(sheet, sample, n) and sample.kinds[n] not in TIMES]
    named = [n for n in sample.named(headings.TAG_NAMES, plain) if any(sample.cells[n])]
    is_influx = "field" in sample.words or "measurement" in sample.words
    others = [
        n
        for n in plain
        if (sample.kinds[n] == "text" and all(sample.cells[n]))
        or (is_influx and "value" in sample.words)
    ]
    tags = sorted({*named, *others})
    # Beside a tag, a number under "id" is the row's own.
    sure = [n for n in tags if sample.words[n] != "id" or sample.kinds[n] != "number"]
    is_wanted = any(wanted.intersection(sample.cells[n]) for n in tags if n not in sure)
    return tags if is_wanted or not sure else sure


def _is_plain(sheet: Sheet, sample: Sample, column: int) -> bool:
    own, heading = sample.words[column], sheet.headings[column]
    if own in (*_BOOKKEEPING, *_UNIT_NAMES, *FLAGS, *headings.VALUE_NAMES, *headings.COUNTERS):
        return False
    return not (headings.is_about_time(heading) or headings.NOTES.search(heading))


def _parts(tag: str) -> list[str]:
    """InfluxDB 1 has all tags in one cell: room=hall,sensor=T1."""
    pairs = [part.partition("=") for part in tag.split(",")]
    return [value for _, _, value in pairs] if all(sign for _, sign, _ in pairs) else [tag]


def _unit(sheet: Sheet, column: int) -> str:
    return cell_at(sheet.units, column) or headings.unit_of(sheet.headings[column])
