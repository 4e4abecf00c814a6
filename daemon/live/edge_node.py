"""A stream as a Sparkplug B edge node: its results and alarms as metrics.

A fleet's assets are the node's devices. The node has a connection of its own, since its death
must be that connection's will. Values stand until a death, so those that are not to be trusted, or
whose asset has fallen silent, are marked as of bad quality.
"""

import math
import time
from collections import deque
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

from msgspec.structs import replace

from gappy.formats.config import Broker
from gappy.formats.payload import BadMessageError
from gappy.formats.sparkplug import (
    BD_SEQ,
    REBIRTH,
    SEQ_LIMIT,
    Datatype,
    Metric,
    Payload,
    Topic,
    decode,
    encode,
)
from gappy.formats.times import SECOND
from gappy.mqtt.connection import Will
from gappy.mqtt.link import Link

from ..alarms.latch import Change
from ..setup import Setup

_PUMP_SECONDS = 0.05  # between looks at a connection that has nothing to send
_MOST_WAITING = 10_000  # messages; beyond it the node is born again with its newest values


class EdgeNode:
    def __init__(self, broker: Broker, setup: Setup) -> None:
        settings = setup.settings
        group, node = str(settings.sparkplug).split("/")
        self.topic = Topic(group, "NBIRTH", node)
        commands = str(self.topic.of_node("NCMD"))
        client_id = f"{broker.client_id}-{settings.name}-sparkplug"
        self.link = Link(broker, client_id, [commands], will=self._next_will)
        self._paths = dict(_paths(setup))
        self._blank = {
            name: Metric(name, None, Datatype.BOOLEAN if name == "trusted" else Datatype.DOUBLE)
            for name in self._paths
        }
        for name in (f"alarm/{alarm.name}" for alarm in settings.alarm):
            self._blank[name] = Metric(name, None, Datatype.BOOLEAN)
        self._metrics = {} if settings.is_fleet else {"": dict(self._blank)}  # by asset
        self._waiting: deque[tuple[Topic, tuple[Metric, ...]]] = deque()
        self._born = self._seq = 0  # the connection on which it was, and its next message's number
        # Most likely not the last run's, whose will may still be on its way.
        self._bd_seq, self._pumped = time.time_ns() // SECOND % SEQ_LIMIT, -math.inf

    def show(self, asset: str, summary: Mapping[str, Any]) -> None:
        """A frame, as `Results` puts it."""
        now, metrics = round(summary["time"] * 1e6) * 1000, []
        for name, path in self._paths.items():
            part = summary["forecast"][path[1]] if path[0] == "forecast" else summary
            value: Any = summary
            for key in path:
                value = value and value[key]
            is_good = name == "trusted" or bool(part and part["trusted"])
            metrics.append(replace(self._blank[name], value=value, time=now, good=is_good))
        self._update(asset, metrics)

    def tell(self, asset: str, changes: Iterable[Change]) -> None:
        for change in changes:
            if blank := self._blank.get(f"alarm/{change.name}"):
                is_known = change.active is not None
                metric = replace(blank, value=change.active, time=change.time, good=is_known)
                if self._metrics.get(asset, {}).get(metric.name) != metric:
                    self._update(asset, [metric])

    def doubt(self, asset: str, is_lost: bool) -> None:
        """It has fallen silent. If it `is_lost`, nothing follows its alarms either."""
        names = self._blank if is_lost else self._paths
        known = (self._metrics[asset][name] for name in names if asset in self._metrics)
        if stale := [own for own in known if own.good and own.value is not None]:
            self._update(asset, [replace(own, good=False, time=time.time_ns()) for own in stale])

    def step(self, now: float) -> None:
        link = self.link
        if now >= self._pumped + _PUMP_SECONDS:
            self._pumped = now
            for delivery in link.pump(0):
                with suppress(BadMessageError):
                    if not delivery.retained and decode(delivery.payload).value_of(REBIRTH):
                        self._born = 0
        if not link.ready or len(self._waiting) > _MOST_WAITING:
            self._born = 0
            self._waiting.clear()
        if link.ready and self._born != link.connection:
            self._be_born()
        while self._waiting and link.has_room(0):
            topic, metrics = self._waiting.popleft()
            self._seq = 0 if topic.verb == "NBIRTH" else (self._seq + 1) % SEQ_LIMIT
            link.publish(str(topic), encode(Payload(metrics, time.time_ns(), self._seq)))

    def close(self) -> None:
        """A goodbye keeps the broker from sending the will, so the node says it itself."""
        if self.link.ready:
            self.step(time.monotonic())
        self.link.close(last_words=self._will())

    def _update(self, asset: str, metrics: list[Metric]) -> None:
        is_new = asset not in self._metrics
        known = self._metrics.setdefault(asset, dict(self._blank))
        known.update((metric.name, metric) for metric in metrics)
        if self._born and is_new:
            self._waiting.append((self._of(asset, "BIRTH"), _dated(known.values())))
        elif self._born:
            self._waiting.append((self._of(asset, "DATA"), _dated(metrics)))

    def _be_born(self) -> None:
        self._born = self.link.connection
        own = self._death_metric(), Metric(REBIRTH, False, Datatype.BOOLEAN)
        self._waiting = deque([(self.topic, _dated([*own, *self._metrics.get("", {}).values()]))])
        for asset in filter(None, self._metrics):
            self._waiting.append((self._of(asset, "BIRTH"), _dated(self._metrics[asset].values())))

    def _of(self, asset: str, verb: str) -> Topic:
        return self.topic._replace(verb=f"{'D' if asset else 'N'}{verb}", device=asset)

    def _death_metric(self) -> Metric:
        return Metric(BD_SEQ, self._bd_seq, Datatype.INT64)

    def _will(self) -> Will:
        payload = encode(Payload(_dated([self._death_metric()]), time.time_ns()))
        return Will(str(self.topic.of_node("NDEATH")), payload)

    def _next_will(self) -> Will:
        self._bd_seq = (self._bd_seq + 1) % SEQ_LIMIT
        return self._will()


def _dated(metrics: Iterable[Metric]) -> tuple[Metric, ...]:
    """Sparkplug B wants a time on each, and has none before 1970."""
    now = time.time_ns()
    return tuple(own if own.time and own.time > 0 else replace(own, time=now) for own in metrics)


def _paths(setup: Setup) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each metric of a result, with the keys that lead to its value."""
    variables = setup.model.variables
    field: list[tuple[str, ...]] = [
        (own.label(part),) for own in variables for part in ("min", "max", "error")
    ]
    for name, sensor in setup.virtual.items():
        ends = [()] if sensor.is_number else [(own.name,) for own in sensor.variables]
        field += [("virtual", name, *end) for end in ends]
    present = [("trusted",), *((own.label("mismatch"),) for own in variables), *field]
    ahead = [("forecast", name, *path) for name in setup.settings.horizons for path in field]
    return (("/".join(path), path) for path in [*present, *ahead])
