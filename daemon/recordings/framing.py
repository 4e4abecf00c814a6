"""From single readings in any order to frames. They are sorted on disk, so memory stays bounded."""

import math
import sqlite3
import statistics
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice, pairwise
from typing import Any, NamedTuple

from gappy.errors import ServiceError
from gappy.formats.times import SECOND

from ..ingest.assembler import Assembler, AssemblerState
from ..ingest.timed import Timed
from ..setup import Setup
from .source import Source

_LOOK_AHEAD = 5000  # readings, for the sensors' pace


class Frame(NamedTuple):
    time: int
    values: list[float]
    held: list[bool] | None = None
    seq: int | None = None


def by_time(items: Iterable[tuple[int, Any, Any]]) -> Iterator[tuple[int, Any, Any]]:
    """Those of one time keep their order. NaN comes back as None."""
    try:
        with closing(sqlite3.connect("")) as disk:
            disk.execute("CREATE TABLE items (time INTEGER, a, b)")
            disk.executemany("INSERT INTO items VALUES (?, ?, ?)", items)
            yield from disk.execute("SELECT * FROM items ORDER BY time, rowid")
    except sqlite3.OperationalError as error:
        raise ServiceError(f"cannot sort the table: {error}; give TMPDIR more room") from None


def frames_of(
    source: Source, setup: Setup, readings: Iterable[tuple[int, int, float]]
) -> Iterator[Frame]:
    """From each reading's time, sensor and value."""
    settings = setup.settings
    holds = [settings.hold if math.isnan(h) else h for h in setup.sensors.numbers("hold").tolist()]
    ordered = _in_order(source, setup, readings)
    if settings.frame_period:
        frames = _by_period(ordered, settings.frame_period, holds, setup.sensors.inputs)
    else:
        frames = _by_round(ordered, holds)
    heard, filled, count = set[int](), 0, 0
    for frame in frames:
        present = [sensor for sensor, value in enumerate(frame.values) if value == value]
        heard.update(present)
        filled, count = filled + len(present), count + 1
        yield frame
    if 2 * filled <= count * len(heard) and filled:
        source.log.warning(
            "most sensors are missing from a frame, since each has its own times; set "
            "frame_period and hold in the configuration"
        )


def _in_order(
    source: Source, setup: Setup, readings: Iterable[tuple[int, int, float]]
) -> Iterator[Timed]:
    last: dict[int, tuple[int, float | None]] = {}
    for time, sensor, value in by_time(readings):
        if (before := last.get(sensor)) and before[0] == time and before[1] != value:
            event = "a sensor has different readings at one time, and the last one counts"
            source.log.warning(event, sensor=setup.sensors.ids[sensor])
        last[sensor] = time, value
        yield Timed(sensor, time, math.nan if value is None else value)


def _by_period(
    readings: Iterator[Timed], period: float, holds: Sequence[float], inputs: Sequence[int]
) -> Iterator[Frame]:
    """As the daemon gathers devices' readings."""
    assembler = Assembler(period, 0, holds, AssemblerState(), inputs)
    for reading in readings:
        for entry in assembler.close(reading.time, held_too=False):
            yield Frame(entry.time, list(entry.values), entry.held)
        assembler.add([reading], reading.time)
    for entry in assembler.flush():
        yield Frame(entry.time, list(entry.values), entry.held)


def _by_round(readings: Iterator[Timed], holds: Sequence[float]) -> Iterator[Frame]:
    """A frame has the time of its first reading, and takes others for half a step."""
    head = list(islice(readings, _LOOK_AHEAD))
    reach, last, start = _step(head) / 2, dict[int, Timed](), None
    for reading in chain(head, readings):
        before = last.get(reading.sensor)
        if start is None:
            start = reading.time
        elif reading.time - start >= reach or (before and start <= before.time < reading.time):
            yield _frame(start, last, holds)
            start = reading.time
        last[reading.sensor] = reading
    if start is not None:
        yield _frame(start, last, holds)


def _step(readings: Sequence[Timed]) -> float:
    """The usual time between the readings of the fastest sensor."""
    times: dict[int, set[int]] = defaultdict(set)
    for reading in readings:
        times[reading.sensor].add(reading.time)
    steps = ([b - a for a, b in pairwise(sorted(own))] for own in times.values())
    return min((statistics.median_low(own) for own in steps if own), default=SECOND)


def _frame(start: int, last: dict[int, Timed], holds: Sequence[float]) -> Frame:
    values, held = [math.nan] * len(holds), [False] * len(holds)
    for sensor, time, value, _ in last.values():
        if start - time <= holds[sensor] * SECOND:
            values[sensor], held[sensor] = value, time < start and value == value
    return Frame(start, values, held if any(held) else None)
