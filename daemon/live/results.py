"""Estimates for the broker: a small JSON summary of a frame, at a limited rate."""

import math
from collections.abc import Callable, Iterator
from functools import cache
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
from ..virtual import Readout

IN_USE = (Health.OK, Health.HELD)

_OUT = {own.value: own.name.lower() for own in Health if own not in IN_USE}
_BURST = 32  # frames of one batch that are published when there is no rate limit


class Results:
    def __init__(self, setup: Setup) -> None:
        self._setup, settings = setup, setup.settings
        self.topic = settings.result_topic or setup.topic_of(ASSET, "estimate")
        self.listener: Callable[[str, dict[str, Any]], None] | None = None  # of assets' summaries
        self._period = 1 / settings.result_rate if settings.result_rate else math.inf
        self._waiting: dict[str, tuple[Rows, Tracker | None]] = {}  # by asset
        self._allowed: dict[str, float] = {}
        self._readout = Readout(setup.virtual, setup.tracker) if setup.virtual else None
        self._searches = [(own, setup.alarms.searches.over(own)) for own in setup.model.variables]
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
                summary = describe(self._setup, rows, row) | self._field(rows, row)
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
                self._forecasts[asset, name] = time, found | self._field(frames, 0)
        return {name: self._forecasts[asset, name][1] for name in self._horizons}

    def _field(self, frames: Estimated, row: int) -> dict[str, Any]:
        """The extremes and the virtual sensors."""
        rows = slice(row, row + 1 or None)
        frame = frames.latent[rows], frames.discrepancy[rows], frames.reach[rows]
        summary: dict[str, Any] = {}
        common = None
        for own, search in self._searches:
            if search:
                found = [search.find(sign, *frame)[0][:2] for sign in (-1.0, 1.0)]
            else:
                common = self._setup.tracker.values(*frame)[0] if common is None else common
                field, first = common[own.points], own.points.start
                found = [(field.item(n), first + n) for n in (field.argmin(), field.argmax())]
            axes, positions = own.geometry.axes, self._setup.model.geometry.positions
            for (value, point), name in zip(found, ("min", "max"), strict=True):
                value = value if own.alone else float(np.float32(value) * own.scale + own.offset)
                summary[own.label(name)] = value
                place = zip(axes, positions[point].tolist(), strict=True)
                summary[own.label(f"{name}_at")] = dict(place)
        if readout := self._readout:
            corners = readout.values(*frame)[0] if common is None else common[readout.points]
            summary["virtual"] = readout.by_name(corners)
        return summary


def describe(setup: Setup | Tracker, rows: Rows, row: int) -> dict[str, Any]:
    """What can be said of a frame without its field."""
    model, status = setup.model, rows.status.item(row)
    is_trusted, flags = _meaning(status)
    summary = {
        "time": rows.time.item(row) / SECOND,
        "seq": rows.seq.item(row),
        "status": status,
        "trusted": is_trusted,
        "flags": list(flags),
        "residual": rows.residual.item(row),
    }
    for number, own in enumerate(model.variables):
        summary[own.label("error")] = rows.errors.item(row, number)
        summary[own.label("mismatch")] = rows.mismatches.item(row, number)
    summary["parameters"] = {n: float(v) for n, v in model.parameters(rows.latent[row]).items()}
    codes = rows.health[row].tolist()
    health = dict(zip(setup.sensors.ids, codes, strict=True)) if any(codes) else {}
    summary["sensors_out"] = {name: _OUT[own] for name, own in health.items() if own in _OUT}
    summary["sensors_held"] = [name for name, own in health.items() if own == Health.HELD]
    return summary


@cache
def _meaning(code: int) -> tuple[bool, list[str]]:
    """Of a status. Reckoning with flags takes longer than the rest of a description."""
    return Status(code).trusted, Status(code).words
