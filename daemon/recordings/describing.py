"""How a recording is understood, without a configuration or a sensor table."""

import math
import re
import statistics
from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import timedelta, timezone
from itertools import pairwise
from pathlib import Path

from gappy.errors import InputError
from gappy.formats.times import SECOND, format_time

from ..ingest.message import Message
from . import delimited, formats
from .cells import Values
from .clock import NoTimesError
from .dates import ForeignZoneError
from .layouts import Layout, Long, ahead, layout_of
from .recognise import message_log
from .rows import timed_rows
from .sheet import Sheet
from .source import Hints, Source

_SHOWN = 40  # channels or topics
_STEPS = 1000  # from which the usual one is taken
_AS_WRITTEN = timezone(timedelta(0), "local")  # stands for whatever zone a heading names
_VERBOSE = re.compile(r"([^\s,;\"#%]*[A-Za-z][^\s,;\"]*) (.*)\n?")


class _Times:
    def __init__(self) -> None:
        self.count, self._first, self._last = 0, math.inf, -math.inf
        self._series: object = None  # the first, whose steps are taken
        self._head: list[int] = []

    def add(self, time: int, series: object = None) -> None:
        self._series = self._series if self.count else series
        self.count += 1
        self._first, self._last = min(self._first, time), max(self._last, time)
        if series == self._series and len(self._head) < _STEPS:
            self._head.append(time)

    def facts(self) -> dict[str, object]:
        steps = [later - earlier for earlier, later in pairwise(sorted(set(self._head)))]
        return {
            "first_time": format_time(int(self._first)) if self.count else None,
            "last_time": format_time(int(self._last)) if self.count else None,
            "step_seconds": statistics.median_low(steps) / SECOND if steps else None,
        }


def describe(path: Path, hints: Hints) -> dict[str, object]:
    """Raises InputError if the file is no recording. Times without a zone are shown as UTC."""
    source = Source(path, hints)
    if (sheets := formats.sheets_of(source, frozenset())) is None:
        if found := message_log(source):
            return _of_messages(source, *found)
        if _is_verbose(source):
            return _of_verbose(source)
        sheets = delimited.read(source, frozenset())
    refusal = None
    for sheet in sheets:
        try:
            layout = layout_of(source, sheet, frozenset())
        except NoTimesError as error:
            refusal = refusal or error
            continue
        if layout.channels:
            return _of_table(source, layout, sheets)
    formats.refuse_binary(source)
    raise refusal or InputError(
        f"{path} is no recording: expected a log of messages, or a table with a time column"
    )


def _of_table(source: Source, layout: Layout, sheets: list[Sheet]) -> dict[str, object]:
    sheet, channels, is_long = layout.sheet, layout.channels, isinstance(layout, Long)
    shown, times = range(min(len(channels), _SHOWN)), _Times()
    values = Values(source, sheet, ([e.cell for e in own] for own in ahead(layout, shown)))
    first: dict[int, tuple[object, str]] = {}
    try:
        for own in timed_rows(
            source, layout, _AS_WRITTEN, range(len(channels)) if is_long else shown, True
        ):
            times.add(own.time, own.entries[0].channel if is_long else None)
            for channel, cell, unit in own.entries:
                if channel not in first and channel in shown:
                    first[channel] = _value(values, cell, unit or channels[channel].unit)
    except ForeignZoneError as error:
        source.log.warning("the times need the stream's timezone", reason=str(error))
    else:
        if not times.count:
            raise InputError(
                f"{source.path} has no row with a time under {layout.clock.heading!r}; check that "
                "column, and that each column has one heading"
            )
    named = {channels[n].name: first[n] for n in sorted(first)}
    return {
        "kind": "recording",
        "format": sheet.format + ", a row for each reading" * is_long,
        **({"sheet": sheet.name} if sheet.name else {}),
        **({"sheets": [own.name for own in sheets]} if len(sheets) > 1 else {}),
        "columns": [own.name for own in channels],
        "units": {name: unit for name, (_, unit) in named.items() if unit},
        "time_column": " + ".join(sheet.headings[n] for n in sorted(layout.clock.used)) or None,
        "rows": times.count,
        "unreadable_lines": source.skipped,
        **times.facts(),
        "first_values": {name: value for name, (value, _) in named.items()},
    }


def _value(values: Values, cell: str, unit: str) -> tuple[object, str]:
    try:
        value, own = values.parse(cell)
    except ValueError:
        return cell[:40], unit
    return None if math.isnan(value) else value, own or unit


def _of_messages(source: Source, name: str, messages: Iterator[Message]) -> dict[str, object]:
    times = _Times()

    def timed() -> Iterator[tuple[str, str]]:
        for message in messages:
            times.add(message.arrival, message.topic)
            yield message.topic, message.payload[:200].decode(errors="replace")

    facts = _of_topics(name, timed())
    return facts | {"unreadable_lines": source.skipped} | times.facts()


def _is_verbose(source: Source) -> bool:
    """Without the streams' topics, one is known by its slash or by the JSON after it."""
    lines = [line for line in source.head if not line.startswith((" ", "\t", "}", "]"))]
    found = [own for own in map(_VERBOSE.fullmatch, lines) if own]
    likely = sum("/" in own[1] or own[2].startswith(("{", "[")) for own in found)
    return bool(lines) and bool(_VERBOSE.fullmatch(lines[0])) and likely > 0.9 * len(lines)


def _of_verbose(source: Source) -> dict[str, object]:
    found = filter(None, map(_VERBOSE.fullmatch, source.lines()))
    return (
        _of_topics("mosquitto_sub -v", ((own[1], own[2][:200]) for own in found)) | _Times().facts()
    )


def _of_topics(name: str, messages: Iterable[tuple[str, str]]) -> dict[str, object]:
    counts, first, total = Counter[str](), dict[str, str](), 0
    for topic, payload in messages:
        total += 1
        if topic in counts or len(counts) < _SHOWN:
            counts[topic] += 1
            first.setdefault(topic, payload)
    facts = {"kind": "recording", "format": name, "messages": total, "topics": dict(counts)}
    return {**facts, "first_values": first}
