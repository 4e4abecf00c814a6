"""A stream's answers to the page: its scene, a frame of any time, and a point's series."""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import msgspec
import numpy as np

from gappy.errors import InputError
from gappy.formats.times import SECOND

from ..ingest.rows import Rows
from ..live.results import describe
from ..live.vitals import Vitals
from .archive import Archive, horizons
from .caching import Shared
from .painter import Look, Painter
from .series import SERIES, Point, Series
from .sources import Running, Source

_OPEN_ASSETS = 8
_SERIES_SLOTS = 600
_ROUNDING = 1000  # ns that a time may have lost as a float of seconds


class Pictures:
    """The server lets one request at a time in here."""

    def __init__(self, source: Source | Vitals) -> None:
        self.source = Running(source) if isinstance(source, Vitals) else source
        self._open = lru_cache(_OPEN_ASSETS)(Archive)
        self._series = lru_cache(1)(Series)  # for frames that are not stored yet
        self._frames = Shared[tuple[Series, Rows, dict[str, Any]]](
            0.18, share=0.01 if self.source.is_running else 0.2
        )

    def scene(self, variable: str, asset: str = "") -> bytes:
        painter, source = self.source.painter(asset), self.source
        own = {"running": source.is_running, "horizon": horizons(painter.tracker, source.horizons)}
        return msgspec.json.encode(painter.scene(painter.number(variable)) | own)

    def frame(self, asset: str, variable: str, with_std: bool) -> bytes:
        """The newest that the daemon has solved since its start."""
        look = Look(self.source.painter(asset).number(variable), with_std)
        return msgspec.json.encode(self.newest(asset, look, None, stored=False))

    def newest(self, asset: str, look: Look, point: Point | None, stored: bool) -> dict[str, Any]:
        """If `stored`, the store's stands in for a daemon's first, and its end is told too."""
        source, latest = self.source, self.source.latest(asset)
        table = source.table(asset) if stored and source.has_store(asset) else None
        answer, painter = source.state(asset), source.painter(asset)
        if table and table.length:
            answer["stored"] = {"frames": table.length, "time": table.newest_time / SECOND}
            answer["stored"]["interval"] = source.period or table.interval
        elif not latest:
            return {"problem": answer["problem"]}

        def make() -> tuple[Series, Rows, dict[str, Any]]:
            if latest:
                series, row = self._series(painter), latest.rows.part([-1])
            else:
                past, row = (archive := self._archive(asset)).row(archive.table.newest)
                series = past.series
            return series, row, self._picture(asset, series.painter, row, look) | {"frames": frames}

        frames = latest.frames if latest else answer["stored"]["frames"]
        series, row, picture = self._frames.get((asset, look, painter.kind), frames, make)
        return answer | picture | _probed(series, row, look, point) | {"kind": painter.kind}

    def past(self, asset: str, look: Look, point: Point | None, at: int) -> dict[str, Any]:
        """The last frame up to a time."""
        archive = self._archive(asset)
        archive.index.advance()
        if not (found := archive.index.around(at + _ROUNDING)):
            return {}
        past, row = archive.row(found[0])
        at = max(at, int(row.time[0])) + _ROUNDING
        return {
            **self._picture(asset, past.painter, row, look),
            **_probed(past.series, row, look, point),
            "next": found[1] and found[1] / SECOND,
            "indexed": archive.index.share,
            "alarms": archive.table.alarms.at(at / SECOND),
        }

    def future(
        self, asset: str, look: Look, point: Point | None, ahead: float, horizon: float
    ) -> dict[str, Any]:
        """The row of a forecast that is nearest to so many seconds ahead."""
        origin, rows, past = self._archive(asset).forecast(horizon)
        row = rows.part([int(np.abs((rows.time - origin) / SECOND - ahead).argmin())])
        picture = self._picture(asset, past.painter, row, look) | _probed(
            past.series, row, look, point
        )
        return picture | {"origin": origin / SECOND}

    def timeline(self, asset: str, number: int, low: int, high: int) -> dict[str, Any]:
        archive = self._archive(asset)
        archive.index.advance()
        return archive.timeline(low - _ROUNDING, high + _ROUNDING, number)

    def series(
        self, asset: str, number: int, point: Point, span: tuple[int, int], ahead: float
    ) -> dict[str, Any]:
        """Of the last frame in each slot of the span, and of the forecast if `ahead` is not 0."""
        archive = self._archive(asset)
        archive.index.advance()
        slots = archive.index.within(span[0] - _ROUNDING, span[1] + _ROUNDING, _SERIES_SLOTS)
        parts = [
            past.series.at(rows, number, point, False) for past, rows in archive.rows(slots.row)
        ]
        joined = {name: [value for part in parts for value in part[name]] for name in SERIES}
        answer = {"past": joined, "frames": int(slots.frames.sum())}
        if ahead and archive.table.length:
            try:
                origin, rows, past = archive.forecast(ahead)
            except InputError as error:  # the past is still worth showing
                return answer | {"no_future": str(error)}
            answer |= {
                "origin": origin / SECOND,
                "future": past.series.at(rows, number, point, True),
            }
        return answer

    def _picture(self, asset: str, painter: Painter, row: Rows, look: Look) -> dict[str, Any]:
        """Sensors are those of the scene. One that came after the row's era is missing."""
        described, ids = (
            describe(painter.tracker, row, 0),
            self.source.painter(asset).tracker.sensors.ids,
        )
        readings = dict(zip(painter.tracker.sensors.ids, row.readings[0].tolist(), strict=True))
        described["sensors_out"] |= {name: "missing" for name in ids if name not in readings}
        return {
            **described,
            **painter.frame(row, look),
            "error": float(row.errors[0, look.number]),
            "mismatch": float(row.mismatches[0, look.number]),
            "held": described["sensors_held"],
            "readings": list(map(readings.get, ids)),
        }

    def _archive(self, asset: str) -> Archive:
        return self._open(self.source.table(asset), self.source, self.source.painter(asset))


def _probed(series: Series, row: Rows, look: Look, point: Point | None) -> dict[str, Any]:
    """A point that is not on this variable's field has no value, which is no reason to fail."""
    if point:
        with suppress(InputError):
            values = series.values(row, look.number, point)
            return {"point": {name: own[0] for name, own in values.items()}}
    return {}
