"""One asset's store as the page reads it: what happened in a span, and what is to come."""

from typing import Any

import numpy as np

from gappy.errors import InputError
from gappy.formats.times import SECOND
from gappy.tracker import Tracker

from ..ingest.rows import Rows
from ..store.foresight import Outlook
from .caching import Shared
from .following import Follower, Table
from .index import Index

_SLOTS = 600  # across a timeline, at most
_FORECAST_ROWS = 48
_USUAL_STEPS = 60  # of the snapshots: how far to look ahead if the stream names no horizon
_MOST_STEPS = 2000


class Archive:
    def __init__(self, table: Table, tracker: Tracker, configured: tuple[float, ...]) -> None:
        """`tracker` has the store's set-up, and saves building another."""
        self._horizons = horizons(tracker, configured)
        self.table, self.reader = table, Follower(table)
        self.reader.tracker = tracker
        self.index = Index(self.reader)
        self._forecasts = Shared[tuple[int, Rows]](1.0, share=0.004)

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

    def forecast(self, horizon: float) -> tuple[int, Rows]:
        """The time that it starts from, and even rows up to the horizon: one a step at most."""
        most, step = self._horizons["most"], self._horizons["step"]
        if most and not 0 < horizon <= most:
            raise InputError(f"horizon is {horizon:g}; it must be above 0, and {most:g} s at most")

        def make() -> tuple[int, Rows]:
            outlook = Outlook(self.reader)
            count = int(np.clip(round(horizon / (step or horizon)), 1, _FORECAST_ROWS))
            return outlook.time, outlook.rows(np.linspace(0, horizon, count + 1)[1:])

        return self._forecasts.get(horizon, self.reader.length, make)


def horizons(tracker: Tracker, configured: tuple[float, ...]) -> dict[str, Any]:
    """In seconds. `most` is 0 if nothing can be forecast."""
    rig = tracker.process.rig
    step = tracker.model.atlas.step / rig.time_scale if rig.lawful else 0.0
    usual = max(configured, default=_USUAL_STEPS * step) if step else 0.0
    return {"usual": usual, "most": max(usual, _MOST_STEPS * step), "step": step}
