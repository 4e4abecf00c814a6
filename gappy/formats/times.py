"""Times as people and devices write them. Inside gappyd a time is int64 nanoseconds since 1970."""

import re
from datetime import UTC, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from ..errors import InputError

SECOND = 1_000_000_000
AGES = {"s": 1, "min": 60, "h": 3600, "d": 86_400, "w": 604_800}
# The seconds in each unit, as files spell it, in lower case. Mu and the micro sign look alike.
TIME_UNITS = {
    spelling: seconds
    for seconds, spellings in {
        1e-9: "ns nsec nanosec nanosecond nanoseconds",
        1e-6: "us \u03bcs \u00b5s usec micros microsec microsecond microseconds",
        1e-3: "ms msec millis millisec millisecond milliseconds",
        1.0: "s sec secs second seconds",
        60.0: "min mins minute minutes",
        3600.0: "h hr hrs hour hours",
        86_400.0: "d day days",
        2_629_746.0: "month months",
        31_556_952.0: "yr year years",
    }.items()
    for spelling in spellings.split()
}

Span = float | str  # seconds, or a number with its unit

_LONGEST_SPAN = 1e9  # seconds; in nanoseconds that still fits a time
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
_LIMIT = 9.2e18  # about what int64 holds: the years 1678 to 2261
_MOSQUITTO_ZONE = re.compile(r"Z(?=[-+]\d\d:?\d\d$)")  # 2.0.11 writes local time, Z, the offset
_COMPACT = re.compile(r"((?:19|20)\d\d(?:0[1-9]|1[012])[0-3]\d)(\d{4}|\d{6})?")
_NANOSECONDS = re.compile(r"[.,]\d{6}(\d{1,3})")


def from_epoch(number: float) -> int:
    """Seconds, milliseconds, microseconds or nanoseconds: whichever gives a year below 5138."""
    size = abs(number)
    unit = SECOND if size < 1e11 else 1_000_000 if size < 1e14 else 1000 if size < 1e17 else 1
    if not size * unit < _LIMIT:
        raise ValueError("the time is outside the years 1678 to 2261")
    if isinstance(number, float) and size * unit > 1e17:
        return round(number * (unit / 1000)) * 1000  # a float has no finer digits at this size
    return round(number * unit)


def from_datetime(moment: datetime, zone: tzinfo = UTC) -> int:
    moment = moment if moment.tzinfo else moment.replace(tzinfo=zone)
    time = (moment - _EPOCH) // _MICROSECOND * 1000
    if abs(time) >= _LIMIT:
        raise ValueError("the time is outside the years 1678 to 2261")
    return time


def parse_time(value: object, zone: tzinfo = UTC, near: int | None = None) -> int:
    """An epoch number or ISO 8601. Raises ValueError for anything else.

    In the hour that repeats when summer time ends, a zoneless time is the one closer to `near`.
    """
    if isinstance(value, int | float) and not isinstance(value, bool):
        return from_epoch(value)
    if not isinstance(value, str):
        raise ValueError("a time must be a number or ISO 8601 text")
    text = value.strip()
    if text.replace(".", "", 1).isdecimal():
        return from_epoch(float(text) if "." in text else int(text))
    try:
        moment = datetime.fromisoformat(_MOSQUITTO_ZONE.sub("", text))
    except ValueError:
        raise ValueError(f"the time {text[:40]!r} is neither a number nor ISO 8601") from None
    finer = _NANOSECONDS.search(text)
    return resolve(moment, zone, near) + (int(finer[1].ljust(3, "0")) if finer else 0)


def resolve(moment: datetime, zone: tzinfo, near: int | None) -> int:
    first = from_datetime(moment, zone)
    if near is None or moment.tzinfo or zone is UTC:
        return first
    second = from_datetime(moment.replace(fold=1), zone)
    return first if abs(first - near) <= abs(second - near) else second


def format_time(time: int) -> str:
    return (_EPOCH + time // 1000 * _MICROSECOND).isoformat().replace("+00:00", "Z")


def expand_date(text: str) -> str:
    """20260120, 202601201200 or 20260120120000 as ISO 8601; any other text as it is."""
    found = _COMPACT.fullmatch(text.strip())
    return f"{found[1]}T{found[2] or '00'}" if found else text


def time_option(option: str, text: str, zone: tzinfo = UTC) -> int:
    try:
        return parse_time(expand_date(text), zone)
    except ValueError as error:
        raise InputError(f"{option}: {error}; write it like 2026-01-02T03:04:05Z") from None


def seconds_of(span: Span, setting: str, may_be_zero: bool = False) -> float:
    """Raises ValueError."""
    if isinstance(span, str):
        found = re.fullmatch(r"(-?[\d.]*\d\.?(?:e[-+]?\d+)?) *([a-z]*)", span.strip().lower())
        units = AGES | {"": 1, "ms": 1e-3}
        if not (found and found[2] in units and found[1].count(".") < 2):
            raise ValueError(
                f'{setting} is {span!r}; write seconds, or a span like "10min" (ms, s, min, h, d)'
            )
        span = float(found[1]) * units[found[2]]
    if not (1e-6 <= span <= _LONGEST_SPAN or (may_be_zero and span == 0)):
        raise ValueError(
            f"{setting} is {span:g} s; it must be above 0 and at most {_LONGEST_SPAN:g} s"
        )
    return span


def span_option(option: str, span: Span) -> float:
    try:
        return seconds_of(span, option)
    except ValueError as error:
        raise InputError(str(error)) from None


def find_zone(name: str) -> tzinfo:
    """A name such as Europe/Berlin, or an offset such as +01:00. Raises ValueError."""
    if name == "UTC":
        return UTC
    try:
        offset = datetime.strptime(name, "%z").tzinfo if name[:1] in "+-" else None
        return offset or ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"{name!r} is no time zone; use one like Europe/Berlin or +01:00"
        ) from None
