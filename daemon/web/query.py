"""The values in a request's address. A bad one raises InputError, which becomes a 400."""

import math
from urllib.parse import parse_qsl

from gappy.errors import InputError
from gappy.formats.times import SECOND

_LATEST = 9.2e9  # seconds that int64 holds as nanoseconds


class NotFoundError(InputError):
    """It becomes a 404."""


class Query(dict[str, str]):
    def __init__(self, text: str) -> None:
        super().__init__(parse_qsl(text))

    def __missing__(self, key: str) -> str:
        return ""

    def number(self, key: str, least: float, most: float) -> float | None:
        if key not in self:
            return None
        value = _number(key, self[key])
        if not least <= value <= most:
            raise InputError(f"{key} is {value:g}; it must be from {least:g} to {most:g}")
        return value

    def numbers(self, key: str, count: int) -> tuple[float, ...]:
        if len(parts := self[key].split(",")) != count or not self[key]:
            raise InputError(f"{key} takes {count} number{'s, with commas between' * (count > 1)}")
        return tuple(_number(key, part) for part in parts)

    def time(self, key: str) -> int | None:
        """Seconds since 1970, as nanoseconds."""
        seconds = self.number(key, -_LATEST, _LATEST)
        return None if seconds is None else round(seconds * SECOND)


def _number(key: str, text: str) -> float:
    try:
        if math.isfinite(value := float(text)) and abs(value) < 1e100:
            return value
    except ValueError:
        pass
    raise InputError(f"{key} has {text[:40]!r} where a number should be")
