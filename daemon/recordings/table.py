"""A table of any format as one stream's frames."""

import math
from collections.abc import Iterator
from itertools import islice, pairwise

import msgspec

from gappy.errors import InputError
from gappy.formats.payload import SWITCH
from gappy.formats.times import find_zone
from gappy.terminal.console import log

from ..ingest.message import Kind, Message
from ..setup import Setup
from . import matching
from .cells import Values, is_missing
from .converting import Converter
from .framing import Frame, by_time, frames_of
from .layouts import Entry, Layout, Wide, ahead
from .rows import TimedRow, timed_rows
from .sheet import cell_at
from .source import Source

_ORDER_ROWS = 50  # that show whether the newest come first


class Table:
    """Refuses at once what it can, so that nothing of a misread file is stored."""

    def __init__(self, source: Source, layout: Layout, setup: Setup) -> None:
        self._source, self._layout, self._setup = source, layout, setup
        self._zone, channels = find_zone(setup.settings.timezone), layout.channels
        found = matching.candidates(channels, setup)
        self._readers: dict[int, list[tuple[int, Converter]]] = {}  # by channel
        for row, channel in matching.settle(source, channels, setup.sensors, found).items():
            converter = Converter(source, setup, row, channels[channel].unit)
            self._readers.setdefault(channel, []).append((row, converter))
        cells = ([entry.cell for entry in own] for own in ahead(layout, self._readers))
        self._values = Values(source, layout.sheet, cells)
        self._has_readings = self._check_readings()
        if layout.sheet.is_simulated and not layout.sheet.restarts:
            self._check_one_run()

    def messages(self) -> Iterator[Message]:
        source, layout, topic = self._source, self._layout, self._topic()
        log.info(
            "reading a table",
            file=str(source.path),
            format=layout.sheet.format,
            time=layout.clock.heading,
            zone=str(layout.clock.zone),
        )
        for frame in self._frames() if self._has_readings else ():
            content = {"values": frame.values, "seq": frame.seq, "held": frame.held}
            payload = msgspec.json.encode({k: v for k, v in content.items() if v is not None})
            yield Message(frame.time, topic, payload, Kind.ROW)

    def _rows(self, counted: bool) -> Iterator[TimedRow]:
        return timed_rows(self._source, self._layout, self._zone, self._readers, counted)

    def _frames(self) -> Iterator[Frame]:
        if not isinstance(self._layout, Wide):
            readings = (
                (own.time, *reading) for own in self._rows(True) for reading in self._readings(own)
            )
            return frames_of(self._source, self._setup, readings)
        times = [own.time for own in islice(self._rows(counted=False), _ORDER_ROWS)]
        if len(set(times)) > 1 and all(later <= earlier for earlier, later in pairwise(times)):
            return self._oldest_first(self._layout)
        if len(times) > 1 and len(set(times)) == 1:
            self._source.log.warning("the first rows all have the same time", rows=len(times))
        return self._row_frames(self._layout)

    def _oldest_first(self, layout: Wide) -> Iterator[Frame]:
        self._source.log.warning("the newest rows come first, so they are put in order of time")
        pack, unpack = msgspec.msgpack.encode, msgspec.msgpack.Decoder(Frame).decode
        packed = ((own.time, pack(own), None) for own in self._row_frames(layout))
        return (unpack(frame) for _, frame, _ in by_time(packed))

    def _row_frames(self, layout: Wide) -> Iterator[Frame]:
        """A row with only a time is a frame without readings. One about something else is none."""
        needed, others = max(layout.columns[n] for n in self._readers) + 1, 0
        for own in self._rows(counted=True):
            cells = own.row.cells
            if not any(entry.cell for entry in own.entries) and any(
                cell_at(cells, n) for n in layout.columns if n != layout.seq
            ):
                others += 1
                continue
            if len(cells) < needed:
                event = "a row has fewer cells than the header, so its last sensors are missing"
                self._source.log.warning(event, line=own.row.number)
            values = [math.nan] * len(self._setup.sensors)
            for row, value in self._readings(own):
                values[row] = value
            seq = cell_at(cells, layout.seq)
            yield Frame(own.time, values, None, int(seq) if seq.isdecimal() else None)
        if others:
            self._source.log.warning("rows with no cell of a sensor are no frames", rows=others)

    def _readings(self, own: TimedRow) -> Iterator[tuple[int, float]]:
        for entry in own.entries:
            for row, convert in self._readers[entry.channel]:
                try:
                    value, unit = self._value(row, entry)
                except ValueError:
                    event = "not a number, so missing"
                    self._source.log.warning(event, line=own.row.number, cell=entry.cell)
                    value, unit = math.nan, ""
                yield row, convert(value, unit or entry.unit)

    def _value(self, row: int, entry: Entry) -> tuple[float, str]:
        if row in self._setup.sensors.inputs and (word := entry.cell.casefold()) in SWITCH:
            return SWITCH[word], ""
        return self._values.parse(entry.cell)

    def _check_readings(self) -> bool:
        """False if the file itself says that it has none."""
        path, words, has_rows = self._source.path, None, False
        for own in self._rows(counted=False):
            has_rows = True
            for entry in own.entries:
                try:
                    if not math.isnan(self._value(self._readers[entry.channel][0][0], entry)[0]):
                        return True
                except ValueError:
                    words = words or (None if is_missing(entry.cell) else entry.cell)
        if words:
            raise InputError(
                f"{path}: no reading is a number, such as {words!r}; check that the sensors name "
                "the right columns, and leave only numbers and units in those"
            )
        if has_rows:
            event = "every reading is missing, over range or of bad quality, so none is stored"
            self._source.log.warning(event)
        elif any(self._layout.sheet.rows(False)):
            next(self._rows(counted=True), None)  # which says what is wrong with them
            raise InputError(
                f"{path}: none of its lines could be read, as said above; check that "
                f"{self._layout.clock.heading or 'the first column'!r} holds times, and that each "
                "column has one heading"
            )
        else:
            self._source.log.warning("the table has no rows")
        return False

    def _check_one_run(self) -> None:
        for earlier, later in pairwise(self._rows(counted=False)):
            if later.time < earlier.time:
                raise InputError(
                    f"{self._source.path}: the time begins again on line {later.row.number}, as in "
                    "a sweep of parameters; export one run"
                )

    def _topic(self) -> str:
        topic, asset = self._setup.topics[0], self._source.hints.asset
        if self._setup.settings.is_fleet and not asset:
            raise InputError(f"{self._source.path} does not say which asset it is of; pass --asset")
        return topic.replace("+", asset or "")
