"""Prometheus metrics, per stream. They are collected when asked for, and cost a frame nothing."""

import math
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from gappy.formats.times import SECOND
from gappy.solver.state import Health, Status

from ..live.results import IN_USE
from ..live.vitals import Latest, Vitals
from ..virtual import Readout

Reader = Callable[[Vitals], float]


def _count(name: str) -> Reader:
    return lambda vitals: vitals.since_start(name)


def _stored_frames(vitals: Vitals) -> float:
    return sum(counts.frames for counts in list(vitals.counts.values())) or math.nan


def _worst(read: Callable[[Latest], float]) -> Reader:
    """Over a fleet's assets."""
    return lambda vitals: max(map(read, list(vitals.latest.values())), default=math.nan)


def _silence(vitals: Vitals) -> float:
    seen = (latest.seen for latest in list(vitals.latest.values()))
    return time.time() - min(seen, default=vitals.started)


# All count from the daemon's start: to Prometheus, a jump to a stored total would be traffic.
_COUNTERS: dict[str, tuple[str, Reader]] = {
    "messages": ("Messages taken in.", _count("messages")),
    "frames": ("Frames solved for the store.", _count("frames")),
    "rejects": ("Messages rejected.", lambda vitals: vitals.rejected),
    "duplicates": ("Duplicates dropped.", lambda v: _count("duplicates")(v) + v.redelivered),
    "gaps": ("Frames missing from the numbering.", _count("gaps")),
    "solved": ("Frames solved, those of a retry included.", lambda vitals: vitals.solved),
    "solve_seconds": ("Time spent parsing and solving them.", lambda vitals: vitals.solve_seconds),
    "sessions_lost": ("Times that the broker lost the queue.", lambda vitals: vitals.sessions_lost),
}
_GAUGES: dict[str, tuple[str, Reader]] = {
    "up": ("1 unless /healthz names the stream.", lambda vitals: not vitals.complaint),
    "connected": ("1 while subscribed.", lambda vitals: vitals.connected),
    "lag_seconds": (
        "From the newest frame's own time to its solution.",
        _worst(lambda latest: latest.seen - int(latest.rows.time[-1]) / SECOND),
    ),
    "silence_seconds": ("Since the newest frame, or else the start.", _silence),
    "residual": ("Of the newest frame.", _worst(lambda latest: latest.rows.residual[-1])),
    "status": ("Of the newest frame.", _worst(lambda latest: latest.rows.status[-1])),
    "sensors_out": (
        "Missing or blamed in the newest frame.",
        _worst(lambda latest: np.isin(latest.rows.health[-1], IN_USE, invert=True).sum()),
    ),
    "sensors_held": (
        "Whose earlier reading stands in, in the newest frame.",
        _worst(lambda latest: (latest.rows.health[-1] == Health.HELD).sum()),
    ),
    "stored_frames": ("Over the life of the stores that are open.", _stored_frames),
    "journal_messages": ("Acknowledged and not yet stored.", lambda vitals: vitals.unstored),
    "archive_lag_seconds": (
        "Since the start of the last pass that left the archives whole.",
        lambda vitals: time.time() - vitals.archived if vitals.setup.settings.archive else math.nan,
    ),
    "commit_seconds": ("That the last commit took.", lambda vitals: vitals.commit_seconds),
}
# With the column of `Rows`. Only a stream of several variables has the label `variable`.
_BY_VARIABLE = {
    "error": ("Expected in the newest field.", "errors"),
    "mismatch": ("RMS of the correction that the newest field needed.", "mismatches"),
}


def _by_variable(name: str, about: str, column: str, streams: Sequence[Vitals]) -> Metric:
    metric = GaugeMetricFamily(name, about)
    for vitals in streams:
        newest = [getattr(latest.rows, column)[-1] for latest in list(vitals.latest.values())]
        for number, own in enumerate(vitals.setup.model.variables):
            labels = {"stream": vitals.setup.settings.name}
            labels |= {} if own.alone else {"variable": own.name}
            worst = max((float(each[number]) for each in newest), default=math.nan)
            metric.add_sample(name, labels, worst)
    return metric


def _labels(vitals: Vitals, asset: str, **more: str) -> dict[str, str]:
    settings = vitals.setup.settings
    return {"stream": settings.name, **({"asset": asset} if settings.is_fleet else {}), **more}


def _virtual(streams: Sequence[Vitals]) -> Metric:
    metric = GaugeMetricFamily("gappy_virtual", "A virtual sensor; NaN unless it can be trusted.")
    for vitals in (own for own in streams if own.setup.virtual):
        readout = Readout(vitals.setup.virtual, vitals.setup.tracker)
        for asset, rows in vitals.present.copy().items():
            common = readout.values(rows.latent[-1:], rows.discrepancy[-1:], rows.reach[-1:])[0]
            is_known = vitals.is_current(asset) and asset not in vitals.silent
            is_known &= Status(int(rows.status[-1])).trusted
            for (name, own), value in zip(readout.columns, readout.read(common), strict=True):
                labels = _labels(vitals, asset, sensor=name)
                labels |= {} if own.alone else {"variable": own.name}
                metric.add_sample(metric.name, labels, value if is_known else math.nan)
    return metric


def _alarms(streams: Sequence[Vitals]) -> Iterator[Metric]:
    state = GaugeMetricFamily("gappy_alarm_active", "1 if active, 0 if clear, NaN if unknown.")
    unknown = GaugeMetricFamily("gappy_alarm_unknown", "1 while nobody can tell.")
    since = GaugeMetricFamily("gappy_alarm_changed_seconds", "The time of its latest change.")
    raised = CounterMetricFamily("gappy_alarm_activations", "Changes to active.")
    for vitals in streams:
        for asset, changes in vitals.alarms.copy().items():
            for name in (alarm.name for alarm in vitals.setup.settings.alarm):
                labels, said = _labels(vitals, asset, alarm=name), changes.get(name)
                active = said.active if said else None
                if active is False and not (vitals.is_current(asset) and asset in vitals.latest):
                    active = None
                state.add_sample(state.name, labels, math.nan if active is None else active)
                unknown.add_sample(unknown.name, labels, active is None)
                since.add_sample(since.name, labels, said.time / SECOND if said else math.nan)
                count = vitals.raised.get((asset, name), 0)
                raised.add_sample(f"{raised.name}_total", labels, count)
    yield from (metric for metric in (state, unknown, since, raised) if metric.samples)


class _Streams(Collector):
    def __init__(self, streams: Sequence[Vitals]) -> None:
        self._streams = streams

    def collect(self) -> Iterator[Metric]:
        for family, table in ((CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES)):
            for name, (about, read) in table.items():
                metric = family(f"gappy_{name}", about, labels=["stream"])
                for vitals in self._streams:
                    metric.add_metric([vitals.setup.settings.name], float(read(vitals)))
                yield metric
        for name, (about, column) in _BY_VARIABLE.items():
            yield _by_variable(f"gappy_{name}", about, column, self._streams)
        yield _virtual(self._streams)
        yield from _alarms(self._streams)


def registry_of(streams: Sequence[Vitals]) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Streams(streams))
    ProcessCollector(registry=registry)
    return registry
