"""One asset's store as the page reads it: what happened in a span, and what is to come."""

import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from gappy.arrays import Ints
from gappy.errors import InputError
from gappy.formats.times import SECOND
from gappy.tracker import Tracker

from ..ingest.rows import Rows
from ..store.foresight import Outlook
from ..store.reader import EraReader, StoreReader
from .caching import Shared
from .following import Followed
from .index import Index
from .painter import Painter
from .series import Series
from .sources import Source

_SLOTS = 600  # across a timeline, at most
_KEPT_ROWS = 3000
_FORECAST_ROWS = 48
_USUAL_STEPS = 60  # of the snapshots: how far to look ahead if the stream names no horizon
_MOST_STEPS = 2000
_STILL_SECONDS = 10.0


class Past:
    """One era of a store."""

    def __init__(self, reader: EraReader, painter: Painter) -> None:
        self.reader, self.painter, self.series = reader, painter, Series(painter)
        self._numbers: Ints = np.arange(0)
        self._rows: list[Rows] = []  # those of the numbers, joined

    def rows(self, wanted: Ints) -> Rows:
        """Those that were read lately are kept: a span that slides asks for nearly the same."""
        if len(self._numbers) > _KEPT_ROWS:
            self._numbers, self._rows = wanted[:0], []
        if len(new := np.setdiff1d(wanted, self._numbers)):
            self._numbers = np.append(self._numbers, new)
            self._rows = [Rows.joined([*self._rows, self.reader.rows(new)])]
        order = np.argsort(self._numbers)
        return self._rows[0].part(
            order[np.searchsorted(self._numbers, wanted, sorter=order)].tolist()
        )


class Archive:
    def __init__(self, table: Followed, source: Source, painter: Painter) -> None:
        """`painter` is the source's for the newest frames."""
        self._horizons = horizons(painter.tracker, source.horizons)
        self.table, self.reader = table, StoreReader(table)
        self._past = cache(lambda era: Past(era, source.era_painter(era, painter.places)))
        self.index = Index(self._past(self.reader.newest).reader)
        self._forecasts = Shared[tuple[int, Rows, Past]](1.0, share=0.003)

    def row(self, number: int) -> tuple[Past, Rows]:
        return next(self.rows(np.array([number])))

    def rows(self, wanted: Ints) -> Iterator[tuple[Past, Rows]]:
        """In their order, cut wherever the era changes."""
        for era, own in self.reader.by_era(wanted):
            yield (past := self._past(era)), past.rows(own)

    def timeline(self, low: int, high: int, number: int) -> dict[str, Any]:
        """The worst of each slot of time that has frames. `number` is the variable's."""
        slots, whole = self.index.within(low, high, _SLOTS), self.index.cells
        (pause, *figures), alarms = slots.peaks.T.tolist(), self.table.alarms
        ends = [whole.first.min() / SECOND, whole.last.max() / SECOND] if len(whole.row) else None
        return {
            "extent": ends and list(map(float, ends)),
            "indexed": min(self.index.share, alarms.share),
            "first": (slots.first / SECOND).tolist(),
            "last": (slots.last / SECOND).tolist(),
            "frames": slots.frames.tolist(),
            "status": slots.status.tolist(),
            "health": slots.health.tobytes(),
            "pause": pause,
            "error": figures[number],
            "mismatch": figures[len(figures) // 2 + number],
            "alarms": alarms.within(low / SECOND, high / SECOND, _SLOTS),
        }

    def forecast(self, horizon: float) -> tuple[int, Rows, Past]:
        """The time that it starts from, and even rows up to the horizon: one a step at most."""
        most, step = self._horizons["most"], self._horizons["step"]
        if most and not 0 < horizon <= most:
            raise InputError(f"horizon is {horizon:g}; it must be above 0, and {most:g} s at most")

        def make() -> tuple[int, Rows, Past]:
            self.table.refresh()
            # Warming up takes seconds, which is too much to spend again and again beside a daemon.
            is_growing = time.time() - (self.table.grew or 0) < _STILL_SECONDS
            outlook = Outlook(self.reader, warm_up=not is_growing)
            count = int(np.clip(round(horizon / (step or horizon)), 1, _FORECAST_ROWS))
            rows = outlook.rows(np.linspace(0, horizon, count + 1)[1:])
            return outlook.time, rows, self._past(outlook.era)

        return self._forecasts.get(horizon, self.reader.length, make)


def horizons(tracker: Tracker, configured: tuple[float, ...]) -> dict[str, Any]:
    """In seconds. `most` is 0 if nothing can be forecast."""
    rig = tracker.process.rig
    step = tracker.model.atlas.step / rig.time_scale if rig.lawful else 0.0
    usual = max(configured, default=_USUAL_STEPS * step) if step else 0.0
    return {"usual": usual, "most": max(usual, _MOST_STEPS * step), "step": step}
