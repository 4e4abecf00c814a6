"""One pass over a table: the rows that count, each with its time and its channels' cells."""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import tzinfo
from itertools import accumulate
from typing import NamedTuple

from gappy.errors import InputError

from .layouts import Entry, Layout, Long
from .sheet import Row
from .source import Source


class TimedRow(NamedTuple):
    row: Row
    time: int
    entries: list[Entry]


def timed_rows(
    source: Source, layout: Layout, zone: tzinfo, chosen: Collection[int], counted: bool
) -> Iterator[TimedRow]:
    """Only a `counted` pass tells of what it leaves out."""
    if not layout.sheet.restarts:
        yield from _all_rows(source, layout, zone, chosen, counted)
        return
    starts, last = [], None
    for own in _all_rows(source, layout, zone, (), counted=False):
        starts += [own.time] * (last is not None and own.time <= last)
        last = own.time
    # Each run ends where the earliest of the later ones begins.
    ends, last = list(accumulate(reversed(starts), min)), None
    if starts and counted:
        event = "the times go back, as after a restart; the later rows replace the earlier ones"
        source.log.warning(event, restarts=len(starts))
    for own in _all_rows(source, layout, zone, chosen, counted):
        if last is not None and own.time <= last and ends:
            ends.pop()
        last = own.time
        if not ends or own.time < ends[-1]:
            yield own


def _all_rows(
    source: Source, layout: Layout, zone: tzinfo, chosen: Collection[int], counted: bool
) -> Iterator[TimedRow]:
    is_long, clock, before = isinstance(layout, Long), layout.clock, list[list[str]]()
    clock.begin(zone, quiet=is_long or layout.sheet.restarts or not counted)
    for row in layout.sheet.rows(counted):
        try:
            if row.fault:
                raise ValueError(row.fault)
            if not row.text.endswith("\n") and _looks_cut(row.cells, before):
                raise ValueError("it is shorter than the rows before it")
            before = [*before[-2:], row.cells]
            entries = layout.entries(row.cells, chosen)
            if entries or not is_long:
                time = clock.time(row.cells, entries[0].channel if is_long else 0)
                yield TimedRow(row, time, entries)
        except InputError:
            raise
        except ValueError as error:
            if counted:
                source.skip(row.number, row.text, error)


def _looks_cut(cells: Sequence[str], before: Sequence[Sequence[str]]) -> bool:
    """Of a last line with no newline: it lacks cells, or digits that all rows before it had."""

    def decimals(row: Sequence[str]) -> int:
        return len(re.split("[.,]", f"{row[-1]}.")[1]) if row[-1] else -1

    if not before or len(cells) != len(before[-1]):
        return bool(before) and len(cells) < len(before[-1])
    usual = {decimals(row) for row in before}
    return decimals(cells) < min(usual) and (len(usual) == 1 or decimals(cells) < min(usual) - 3)
