"""Estimates for the broker: a small JSON summary of a frame, at a limited rate."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import msgspec
import numpy as np

from gappy.formats.config import ASSET
from gappy.formats.times import SECOND
from gappy.solver.state import Health, Status
from gappy.tracker import Tracker

from ..alarms.horizons import Horizons
from ..alarms.levels import Estimated
from ..ingest.rows import Rows
from ..setup import Setup

IN_USE = (Health.OK, Health.HELD)

_BURST = 32  # frames of one batch that are published when there is no rate limit


class Results:
    def __init__(self, setup: Setup) -> None:
        self._setup, settings = setup, setup.settings
        self.topic = settings.result_topic or setup.topic_of(ASSET, "estimate")
        self.listener: Callable[[str, dict[str, Any]], None] | None = None  # of assets' summaries
        self._period = 1 / settings.result_rate if settings.result_rate else math.inf
        self._waiting: dict[str, tuple[Rows, Tracker | None]] = {}  # by asset
        self._allowed: dict[str, float] = {}
        self._virtual = setup.virtual
        self._horizons = {
            name: Horizons(np.array([seconds]), setup.tracker, sampled=True)
            for name, seconds in settings.horizons.items()
        }
        self._forecasts: dict[tuple[str, str], tuple[int, dict[str, Any]]] = {}  # with their start

    def add(self, asset: str, rows: Rows, tracker: Tracker | None = None) -> None:
        """`tracker` has just solved them, and without one there is no forecast."""
        if self._period < math.inf:
            self._waiting[asset] = rows, tracker

    def due(self, now: float) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. A frame that comes too soon waits, until a newer replaces it."""
        for asset in [name for name in self._waiting if self._allowed.get(name, now) <= now]:
            rows, tracker = self._waiting.pop(asset)
            self._allowed[asset] = now + self._period
            forecast = self._forecast(asset, rows, tracker) if self._horizons else {}
            for row in range(-1 if self._period else -min(len(rows.time), _BURST), 0):
                summary = describe(self._setup, rows, row) | self._field(rows.part([row]))
                summary |= {"forecast": forecast} if forecast else {}
                if self.listener:
                    self.listener(asset, summary)
                yield self.topic.replace(ASSET, asset), msgspec.json.encode(summary)

    def _forecast(self, asset: str, rows: Rows, tracker: Tracker | None) -> dict[str, Any]:
        """None for each horizon, if the newest frame is nothing to start from."""
        time, status = int(rows.time[-1]), Status(int(rows.status[-1]))
        if tracker is None or not status.trusted:
            return dict.fromkeys(self._horizons)
        for name, horizon in self._horizons.items():
            start = (
                self._forecasts[asset, name][0] if (asset, name) in self._forecasts else math.inf
            )
            if not 0 <= time - start < horizon.period:
                frames, seconds = horizon.forecast(tracker), horizon.ahead.item()
                errors = zip(self._setup.model.variables, frames.errors[0].tolist(), strict=True)
                is_trusted = not frames.status[0] & Status.UNLIKE_TRAINING.value
                found = {"time": time / SECOND + seconds, "ahead": seconds, "trusted": is_trusted}
                found |= {own.label("error"): error for own, error in errors}
                self._forecasts[asset, name] = time, found | self._field(frames)
        return {name: self._forecasts[asset, name][1] for name in self._horizons}

    def _field(self, frame: Estimated) -> dict[str, Any]:
        """The extremes and the virtual sensors."""
        model = self._setup.model
        common = self._setup.tracker.values(frame.latent, frame.discrepancy, frame.reach)[0]
        values = {own: own.values(common) for own in model.variables}
        summary: dict[str, Any] = {}
        for own, field in values.items():
            for name, point in (("min", field.argmin()), ("max", field.argmax())):
                place = zip(own.geometry.axes, own.geometry.positions[point].tolist(), strict=True)
                summary[own.label(name)] = float(field[point])
                summary[own.label(f"{name}_at")] = dict(place)
        if self._virtual:
            summary["virtual"] = {name: at.read(values) for name, at in self._virtual.items()}
        return summary


def describe(setup: Setup | Tracker, rows: Rows, row: int) -> dict[str, Any]:
    """What can be said of a frame without its field."""
    status = Status(int(rows.status[row]))
    health = dict(zip(setup.sensors.ids, map(Health, rows.health[row].tolist()), strict=True))
    figures = {
        own.label(name): float(column[row, number])
        for number, own in enumerate(setup.model.variables)
        for name, column in (("error", rows.errors), ("mismatch", rows.mismatches))
    }
    return {
        "time": int(rows.time[row]) / SECOND,
        "seq": int(rows.seq[row]),
        "status": status.value,
        "trusted": status.trusted,
        "flags": status.words if status else [],
        "residual": float(rows.residual[row]),
        **figures,
        "parameters": {n: float(v) for n, v in setup.model.parameters(rows.latent[row]).items()},
        "sensors_out": {
            name: own.name.lower() for name, own in health.items() if own not in IN_USE
        },
        "sensors_held": [name for name, own in health.items() if own == Health.HELD],
    }
