"""NI's TDMS files, read by npTDMS a chunk at a time.

All waveforms, which have a start and a step, make one sheet. So does each other group of channels.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np

from . import headings
from .dates import LABVIEW_SECONDS, LABVIEW_ZERO
from .sheet import LONG, SECONDS, Number, Row, Sheet, cell_of
from .source import Source

_BLOCK = 4096


class _Channel(NamedTuple):
    group: str
    name: str
    heading: str
    unit: str
    start: datetime | None
    offset: float
    step: float


def read(source: Source, wanted: frozenset[str]) -> list[Sheet] | None:
    if not source.start.startswith(b"TDSm"):
        return None
    from nptdms import TdmsFile

    with source.reading("a TDMS file"), TdmsFile.open(source.path) as file:
        groups = {group.name: [c for c in group.channels() if len(c)] for group in file.groups()}
        groups = {name: groups[name] for name in source.chosen(list(groups))}
        names = Counter(own.name for channels in groups.values() for own in channels)
        sheets, waves = [], []
        for name, found in groups.items():
            channels = [_channel(own, names[own.name] > 1) for own in found]
            if any(map(_holds_times, found)) or not any(own.step for own in channels):
                plain = [own._replace(heading=own.name, step=0.0) for own in channels]
                sheets += [_wide(source, plain, name, _origin(found, plain))] if plain else []
            else:
                waves += [own for own in channels if own.step]
                if untimed := [own.heading for own in channels if not own.step]:
                    source.log.warning("channels without times are left out", channels=untimed)
    return [_of_waves(source, waves), *sheets] if waves else sheets


def _holds_times(channel: Any) -> bool:
    is_named = headings.word(channel.name) in headings.TIME_NAMES and channel.name != "T"
    return bool(is_named or channel.dtype.kind == "M")


def _origin(found: Sequence[Any], channels: Sequence[_Channel]) -> datetime | None:
    """Of a time channel's numbers, which may count from 1904, from 1970 or from the start."""
    firsts = [float(own[0]) for own in found if _holds_times(own) and own.dtype.kind in "fiu"]
    if firsts and LABVIEW_SECONDS[0] < firsts[0] < LABVIEW_SECONDS[1]:
        return LABVIEW_ZERO
    return None if firsts and firsts[0] > 1e8 else channels[0].start


def _channel(channel: Any, is_twin: bool) -> _Channel:
    facts, group = channel.properties, channel.group_name
    start = facts.get("wf_start_time")
    start = start.astype("datetime64[us]").item() if isinstance(start, np.datetime64) else None
    is_over_time = headings.is_about_time(str(facts.get("wf_xname") or "time"))
    return _Channel(
        group,
        channel.name,
        f"{group}/{channel.name}" if is_twin else channel.name,
        str(facts.get("unit_string") or facts.get("NI_UnitDescription") or ""),
        start.replace(tzinfo=UTC) if start and start.year > LABVIEW_ZERO.year else None,
        float(facts.get("wf_start_offset", 0)),
        float(facts.get("wf_increment", 0)) * is_over_time,
    )


def _of_waves(source: Source, waves: list[_Channel]) -> Sheet:
    name = ", ".join(dict.fromkeys(own.group for own in waves))
    if len({(own.start, own.offset, own.step) for own in waves}) == 1:
        return _wide(source, waves, name, waves[0].start)
    origin = min((own.start for own in waves if own.start), default=None)
    if origin and (undated := [own.heading for own in waves if not own.start]):
        source.log.warning("channels without a start begin with the others", channels=undated)
    return Sheet("TDMS", LONG, partial(_long_rows, source, waves, origin), name=name, origin=origin)


def _wide(source: Source, channels: list[_Channel], name: str, origin: datetime | None) -> Sheet:
    lead = channels[0]
    names = [SECONDS] * bool(lead.step) + [own.heading for own in channels]
    units = [""] * bool(lead.step) + [own.unit for own in channels]
    return Sheet(
        "TDMS",
        names,
        partial(_rows, source, channels),
        units,
        name,
        time_column=0 if lead.step else None,
        origin=origin,
    )


def _rows(source: Source, channels: Sequence[_Channel], counted: bool) -> Iterator[Row]:
    from nptdms import TdmsFile

    lead = channels[0]
    with source.reading("a TDMS file", counted), TdmsFile.open(source.path) as file:
        columns = [_cells(file[own.group][own.name]) for own in channels]
        for number, cells in enumerate(zip_longest(*columns, fillvalue="")):
            time: list[str] = [Number(lead.offset + number * lead.step)] if lead.step else []
            yield Row(number + 1, [*time, *cells])


def _long_rows(
    source: Source, waves: Sequence[_Channel], origin: datetime | None, counted: bool
) -> Iterator[Row]:
    from nptdms import TdmsFile

    with source.reading("a TDMS file", counted), TdmsFile.open(source.path) as file:
        for own in waves:
            first = own.offset + (
                (own.start - origin).total_seconds() if own.start and origin else 0
            )
            for number, cell in enumerate(_cells(file[own.group][own.name])):
                time = Number(first + number * own.step)
                yield Row(number + 1, [own.heading, time, cell, own.unit])


def _cells(channel: Any) -> Iterator[str]:
    for chunk in channel.data_chunks():
        values = np.asarray(chunk[:])
        for start in range(0, len(values), _BLOCK):
            block = values[start : start + _BLOCK]
            if block.dtype.kind == "M":
                block = np.datetime_as_string(block, timezone="UTC")
            yield from map(cell_of, block.tolist())
