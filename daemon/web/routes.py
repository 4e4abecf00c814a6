"""The page's data, under /api/. Times are seconds since 1970, and arrays are base64."""

from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from gappy.errors import InputError

from .caching import Shared
from .overview import overview
from .painter import Cut, Look, Painter
from .pictures import Pictures
from .query import NotFoundError, Query
from .series import Point
from .sources import Source

_ALWAYS = 9 * 10**18


class Routes:
    def __init__(self, sources: Sequence[Source]) -> None:
        self._sources = sources
        self._pictures = {source.name: Pictures(source) for source in sources}
        self._overview = Shared[bytes](1.0, share=0.01 if sources[0].is_running else 0.2)

    def answer(self, path: str, query: Query) -> bytes:
        if path == "/api/streams":
            pairs = [[own.name, asset] for own in self._sources for asset in own.assets() or [""]]
            return msgspec.json.encode(pairs)
        if path == "/api/overview":
            return self._overview.get(
                None, object(), lambda: msgspec.json.encode(overview(self._sources))
            )
        if path not in _OF_A_STREAM:
            raise NotFoundError("there is /, /metrics and /healthz")
        if query["stream"] not in self._pictures:
            raise NotFoundError(f"there is no stream {query['stream'][:80]!r}; see /api/streams")
        pictures = self._pictures[query["stream"]]
        found = _OF_A_STREAM[path](pictures, pictures.source.painter(query["asset"]), query)
        return found if isinstance(found, bytes) else msgspec.json.encode(found)


def _scene(pictures: Pictures, painter: Painter, query: Query) -> bytes:
    return pictures.scene(query["variable"], query["asset"])


def _surface(pictures: Pictures, painter: Painter, query: Query) -> dict[str, bytes]:
    _need_three_axes(painter)
    return painter.surface(painter.number(query["variable"]), _cut(query))


def _frame(pictures: Pictures, painter: Painter, query: Query) -> dict[str, Any]:
    asset, flags = query["asset"], ("std" in query, "discrepancy" in query, "solid" in query)
    look = Look(painter.number(query["variable"]), *flags, _cut(query))
    if look.solid or look.cut:
        _need_three_axes(painter)
    point = _point(query, painter) if "point" in query else None
    if (ahead := query.number("ahead", 0, 1e9)) is not None:
        horizon = query.number("horizon", ahead, 1e9) or ahead
        return pictures.future(asset, look, point, ahead, horizon)
    if query["at"] not in ("", "newest"):
        return pictures.past(asset, look, point, query.time("at") or 0)
    answer = pictures.newest(asset, look, point, "at" in query or not pictures.source.is_running)
    if "pixels" in answer and query["have"] in ("any", str(answer["frames"])):
        del answer["pixels"]
    return answer


def _timeline(pictures: Pictures, painter: Painter, query: Query) -> dict[str, Any]:
    return pictures.timeline(query["asset"], painter.number(query["variable"]), *_span(query))


def _series(pictures: Pictures, painter: Painter, query: Query) -> dict[str, Any]:
    number, horizon = painter.number(query["variable"]), query.number("horizon", 0, 1e9) or 0.0
    return pictures.series(query["asset"], number, _point(query, painter), _span(query), horizon)


def _point(query: Query, painter: Painter) -> Point:
    return query.numbers("point", len(painter.tracker.model.geometry.axes))


def _span(query: Query) -> tuple[int, int]:
    low, high = query.time("from"), query.time("to")
    low, high = -_ALWAYS if low is None else low, _ALWAYS if high is None else high
    if low > high:
        raise InputError("from is later than to")
    return low, high


def _cut(query: Query) -> Cut | None:
    if "cut" not in query:
        return None
    axis, at = query.numbers("cut", 2)
    if axis not in (0, 1, 2):
        raise InputError("cut takes an axis (0, 1 or 2) and a position on it")
    return int(axis), at


def _need_three_axes(painter: Painter) -> None:
    if len(painter.tracker.model.geometry.axes) != 3:
        raise InputError("only a field with three axes has a surface and cuts")


_OF_A_STREAM: dict[str, Callable[[Pictures, Painter, Query], object]] = {
    "/api/scene": _scene,
    "/api/surface": _surface,
    "/api/frame": _frame,
    "/api/timeline": _timeline,
    "/api/series": _series,
}
