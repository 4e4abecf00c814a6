"""A plan: a table like a recording, with a column for each input that changes."""

import difflib
import math
from dataclasses import replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from gappy.errors import InputError
from gappy.formats import tables
from gappy.formats.gauges import Gauges
from gappy.formats.payload import SWITCH
from gappy.formats.times import SECOND, format_time
from gappy.formats.units import conversion
from gappy.tracker.plans import Plan

from . import delimited, formats
from .cells import Values
from .dates import EPOCH_FROM
from .layouts import Channel, Layout, ahead, layout_of
from .rows import timed_rows
from .source import Hints, Source

_FIRST_DATE = round(EPOCH_FROM) * SECOND  # a store that is older has no dates, but seconds from 0


def read_plan(
    path: Path, gauges: Gauges, origin: int, end: int, zone: tzinfo, hints: Hints
) -> Plan:
    """For a forecast between two times. Plain seconds count from its `origin`."""
    if not len(gauges.inputs):
        raise InputError(f"{path} is of no use: the model has no inputs; train it with --input")
    source = Source(path, replace(hints, start=hints.start or format_time(0)))
    ids = gauges.sensors.ids
    known = {tables.key(own[row]): row for own in (gauges.quantities, ids) for row in gauges.inputs}
    wanted = frozenset(known)
    sheets = formats.sheets_of(source, wanted) or delimited.read(source, wanted)
    if not sheets:
        raise _no_input(path, gauges, [])
    layout = layout_of(source, sheets[0], wanted)
    chosen = _inputs_of(source, layout, known, gauges)
    changes = _changes(source, layout, chosen, zone, gauges)
    times = [time for own in changes.values() for time, _ in own]
    if source.skipped or not times:
        raise InputError(f"{path} needs a time and a value in every row, and at least one row")
    is_elapsed = not hints.start and max(times) < min(origin, _FIRST_DATE)
    if origin < _FIRST_DATE and origin and not hints.start:
        event = "from the forecast's start" if is_elapsed else "as the store's do; see --start"
        source.log.warning(f"the plan's seconds count {event}")
    zero = 0 if is_elapsed else origin
    if min(times) - zero >= end - origin or max(times) < zero:
        raise InputError(
            f"{path} goes from {format_time(min(times) + origin - zero)} to "
            f"{format_time(max(times) + origin - zero)}, and the forecast from "
            f"{format_time(origin)} to {format_time(end)}; check its times and --timezone"
        )
    return {
        ids[row]: ([(time - zero) / SECOND for time, _ in own], [value for _, value in own])
        for row, own in changes.items()
        if own
    }


def _inputs_of(
    source: Source, layout: Layout, known: dict[str, int], gauges: Gauges
) -> dict[int, int]:
    """Each input's row in the sensor table, by its channel. A misspelt one is not passed over."""
    chosen, others = dict[int, int](), list[Channel]()
    for number, channel in enumerate(layout.channels):
        rows = [known[name] for names in channel.names for name in names if name in known]
        if rows and rows[0] in chosen.values():
            raise InputError(f"{source.path} has two columns for {channel.name!r}; remove one")
        if rows:
            chosen[number] = rows[0]
        elif tables.key(channel.name) not in map(tables.key, gauges.sensors.ids):
            others.append(channel)
    near = [own for own in others if difflib.get_close_matches(tables.key(own.name), known, 1, 0.7)]
    if near or not chosen:
        raise _no_input(source.path, gauges, near or layout.channels)
    if others:
        source.log.warning(
            "columns that are no inputs are left out", columns=[o.name for o in others]
        )
    return chosen


def _no_input(path: Path, gauges: Gauges, channels: list[Channel]) -> InputError:
    names = ", ".join(repr(own.name) for own in channels[:8]) or "nothing"
    inputs = ", ".join(gauges.quantities[row] for row in gauges.inputs)
    return InputError(f"{path} names {names}, which is no input; the model's inputs are {inputs}")


def _changes(
    source: Source, layout: Layout, chosen: dict[int, int], zone: tzinfo, gauges: Gauges
) -> dict[int, list[tuple[int, float]]]:
    values = Values(source, layout.sheet, ([e.cell for e in own] for own in ahead(layout, chosen)))
    changes: dict[int, list[tuple[int, float]]] = {row: [] for row in chosen.values()}
    for own in timed_rows(source, layout, zone, chosen, counted=True):
        for channel, cell, unit in own.entries:
            row, where = chosen[channel], f"{source.path}, line {own.row.number}"
            try:
                value, stated = (
                    (SWITCH[word], "") if (word := cell.lower()) in SWITCH else values.parse(cell)
                )
            except ValueError:
                raise InputError(f"{where}: {cell!r} is not a number") from None
            unit, usual = stated or unit or layout.channels[channel].unit, gauges.units[row]
            if (found := conversion(unit, usual) if unit and usual else (1, 0)) is None:
                raise InputError(f"{where}: {unit} cannot be converted to the input's {usual}")
            if not math.isnan(value):
                changes[row].append((own.time, value * found[0] + found[1]))
    calibrated = (gauges.sensors.numbers("scale") != 1) | (gauges.sensors.numbers("offset") != 0)
    if np.any(calibrated[list(changes)]):
        source.log.warning("a plan gives readings, so `scale` and `offset` are not applied to it")
    return changes
