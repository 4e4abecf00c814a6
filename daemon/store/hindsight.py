"""A span of an era solved again from its readings: in order of time, and with the late ones."""

import shelve
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from gappy.errors import InputError
from gappy.formats.model_file import load
from gappy.model import Model
from gappy.tracker import Tracker

from ..ingest.rows import Frames, Rows, rows_of, seconds_of, solve
from .reader import EraReader
from .searching import bounds
from .solving import WARM_UP, Timeline

_BLOCK = 4096  # frames


class Revision:
    def __init__(
        self, reader: EraReader, start: str | None, end: str | None, model: Path | None = None
    ) -> None:
        """With the era's own model, or another on which its sensors can lie."""
        last = reader.span(start, end, most=WARM_UP)
        low, high = bounds(start, end)
        # The span's last frames deserve their future as much as its first ones their past.
        after = WARM_UP * int(np.median(np.abs(np.diff(reader.read("time", last), prepend=0))))
        self._line = Timeline(reader, low, min(high + after, 2**63 - 1))
        self._first, self._stop = self._line.first, self._line.place_after(high)
        self.frames = self._stop - self._first
        self.tracker, self._columns = reader.tracker, list(range(len(reader.sensors)))
        if model:
            self.tracker, self._columns = _tracker_for(load(model), reader, model)

    def blocks(self, smooth: bool, chosen: range) -> Iterator[Rows]:
        """Those `chosen` among the span's `frames`."""
        start, stop = max(self._first - WARM_UP, 0), len(self._line.rows) if smooth else self._stop
        firsts = range(start, stop, _BLOCK)

        def frames() -> Iterator[Frames]:
            return (self._frames(first, min(first + _BLOCK, stop)) for first in firsts)

        tracker = self.tracker.fresh()
        with tempfile.TemporaryDirectory() as folder, shelve.open(f"{folder}/shelf") as shelf:
            solved: Iterator[Rows]
            if smooth:
                given = ((own.readings, seconds_of(own), own.held) for own in frames())
                solved = map(rows_of, frames(), tracker.smooth_blocks(given, shelf))
            else:
                solved = (solve(own, tracker) for own in frames())
            for first, rows in zip(firsts, solved, strict=True):
                places = first + np.arange(len(rows.time)) - self._first
                wanted = (
                    (places >= 0) & (places < chosen.stop) & (places % chosen.step == chosen.start)
                )
                yield rows.part(np.flatnonzero(wanted).tolist())

    def _frames(self, start: int, stop: int) -> Frames:
        time, seq, readings, held = self._line.frames(start, stop)[0]
        held = None if held is None else held[:, self._columns]
        return Frames(time, seq, readings[:, self._columns], held)


def _tracker_for(model: Model, reader: EraReader, path: Path) -> tuple[Tracker, list[int]]:
    """The stored readings keep their quantities and units. Inputs that it lacks are left out."""
    gauges, sensors = reader.tracker.gauges, reader.sensors
    inputs, names = [own.name for own in model.inputs], [own.name for own in model.variables]
    rows = [
        n for n in range(len(sensors)) if n not in gauges.inputs or gauges.quantities[n] in inputs
    ]
    columns = sensors.columns | {"unit": gauges.units, "units": [""] * len(sensors)}
    columns |= {"scale": columns["units"], "offset": columns["units"]}
    if model.layers or reader.model.layers:
        columns["quantity"] = gauges.quantities
    elif names[0] != reader.model.variable:
        columns["quantity"] = [own if own in inputs else "" for own in gauges.quantities]
    kept = {name: [cells[row] for row in rows] for name, cells in columns.items()}
    table = replace(sensors, ids=tuple(sensors.ids[row] for row in rows), columns=kept, inputs=())
    # The stream's noise is in the units of the store's model, and a row's is in the row's.
    noise = gauges.noise(reader.model.for_each(reader.tuning.get("noise_std", 0), "noise_std of"))
    stated = np.where(np.isnan(sensors.noise_std), noise, sensors.noise_std)
    kept["noise_std"] = [repr(float(stated[row])) for row in rows]
    try:
        return Tracker(
            model, table, **{n: v for n, v in reader.tuning.items() if n != "noise_std"}
        ), rows
    except InputError as error:
        raise InputError(f"{path} does not suit the sensors of {reader.store}: {error}") from None
