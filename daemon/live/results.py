"""Estimates for the broker: a small JSON summary of a frame, at a limited rate."""

import math
from collections.abc import Iterator
from typing import Any

import msgspec

from gappy.formats.config import ASSET
from gappy.formats.times import SECOND
from gappy.solver.state import Health, Status

from ..ingest.rows import Rows
from ..setup import Setup
from ..virtual import virtual_sensors

IN_USE = (Health.OK, Health.HELD)

_BURST = 32  # frames of one batch that are published when there is no rate limit


class Results:
    def __init__(self, setup: Setup) -> None:
        self._setup, settings = setup, setup.settings
        default = f"gappy/{settings.name}{f'/{ASSET}' * settings.is_fleet}/estimate"
        self.topic = settings.result_topic or default
        self._period = 1 / settings.result_rate if settings.result_rate else math.inf
        self._waiting: dict[str, Rows] = {}  # by asset
        self._allowed: dict[str, float] = {}
        self._virtual = virtual_sensors(settings.virtual, setup.model, f"stream {settings.name!r}")

    def add(self, asset: str, rows: Rows) -> None:
        if self._period < math.inf:
            self._waiting[asset] = rows

    def due(self, now: float) -> Iterator[tuple[str, bytes]]:
        """Topics and payloads. A frame that comes too soon waits, until a newer replaces it."""
        for asset in [name for name in self._waiting if self._allowed.get(name, now) <= now]:
            rows = self._waiting.pop(asset)
            self._allowed[asset] = now + self._period
            for row in range(-1 if self._period else -min(len(rows.time), _BURST), 0):
                yield (
                    self.topic.replace(ASSET, asset),
                    msgspec.json.encode(self._summary(rows, row)),
                )

    def _summary(self, rows: Rows, row: int) -> dict[str, Any]:
        model, frame = self._setup.model, rows.part([row])
        common = self._setup.tracker.values(frame.latent, frame.discrepancy, frame.reach)[0]
        values = {own: own.values(common) for own in model.variables}
        summary = describe(self._setup, rows, row)
        for own, field in values.items():
            for name, point in (("min", field.argmin()), ("max", field.argmax())):
                place = zip(own.geometry.axes, own.geometry.positions[point].tolist(), strict=True)
                summary[own.label(name)] = float(field[point])
                summary[own.label(f"{name}_at")] = dict(place)
        if self._virtual:
            summary["virtual"] = {name: at.read(values) for name, at in self._virtual.items()}
        return summary


def describe(setup: Setup, rows: Rows, row: int) -> dict[str, Any]:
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
