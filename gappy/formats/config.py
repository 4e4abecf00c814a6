"""The configuration file. config.toml in the repository explains each setting."""

import math
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, TypeVar, get_args

import msgspec
from msgspec import Meta, Struct

from ..errors import InputError, suggest
from .alarms import Alarm, is_level
from .endpoints import Address, Broker, Http, StatusMode
from .text import read_text
from .times import AGES, Span, find_zone, seconds_of
from .topics import plain_topic
from .urls import archive_url

__all__ = [
    "ASSET",
    "Address",
    "Broker",
    "Config",
    "Http",
    "Retention",
    "StatusMode",
    "Stream",
    "read_config",
]

ASSET = "{asset}"

_DESIGN_RATE = 260.0
_Positive = Annotated[float, Meta(gt=0, le=1e300)]
_Noise = Annotated[float, Meta(ge=0, le=1e100)]
_Seconds = Annotated[float, Meta(ge=0, le=1e9)]
_SPELLINGS = {
    "float": "a plain number, without quotes or a unit",
    "int": "a whole number, without quotes",
    "bool": "true or false, without quotes",
    "str": "text in double quotes",
    "array": "a list in square brackets",
    "object": "a table, such as { x = 0.5, y = 1.0 }",
}
_SIZES = {f"{p}b": 1000**n for n, p in enumerate("kmgt", 1)} | {
    f"{p}ib": 1024**n for n, p in enumerate("kmgt", 1)
}

Table = TypeVar("Table", bound=Struct)


class Retention(NamedTuple):
    seconds: float = math.inf
    bytes: float = math.inf

    @property
    def is_none(self) -> bool:
        return self == NO_FIELDS


NO_FIELDS = Retention(-math.inf, 0)


class Stream(Struct, frozen=True):
    name: str
    model: Path
    sensors: Path
    store: Path
    topic: str | None = None
    noise_std: _Noise | dict[str, _Noise] = 0.0
    time_scale: _Positive = 1.0
    tracking: bool = True
    screening: bool = True
    frame_period: Annotated[float, Meta(ge=1e-6, le=1e9)] | None = None
    max_wait: _Seconds = 1.0
    hold: _Seconds = 0.0
    clock: Literal["device", "arrival"] = "device"
    timezone: str = "UTC"
    keep_fields: str | None = None
    field_every: Annotated[int, Meta(ge=1, le=10**12)] = 1
    field_tolerance: _Positive | dict[str, _Positive] | None = None
    archive: str | None = None
    archive_seconds: Annotated[float, Meta(gt=0, le=1e6)] = 10.0
    result_topic: str | None = None
    result_rate: Annotated[float, Meta(ge=0)] = 10.0
    virtual: dict[str, dict[str, float | str]] = {}
    max_assets: Annotated[int, Meta(ge=1, le=10_000)] = 256
    truth: Path | None = None
    forecast: list[Span] = []
    alarm: list[Alarm] = []
    silence: Span | None = None
    home_assistant: bool | str = False
    sparkplug: str | None = None

    def __post_init__(self) -> None:
        if not re.fullmatch(r"\w[\w .-]{0,63}", self.name):
            raise ValueError("name takes up to 64 letters, digits, spaces, '_', '.' and '-'")
        levels = plain_topic(self.topic or "").split("/")
        if self.topic == "" or any(level != "+" and re.search("[+#\0]", level) for level in levels):
            raise ValueError("topic must be spelt out, except for one level that may be +")
        if levels.count("+") > 1 or levels.count("+") != str(self.store).count(ASSET):
            raise ValueError(f"one + in topic and one {ASSET} in store go together")
        if self.result_topic is not None and not re.fullmatch("[^+#\0]+", self.result_topic):
            raise ValueError("result_topic must be spelt out, without + or #")
        if self.result_topic is not None and (ASSET in self.result_topic) != self.is_fleet:
            raise ValueError(f"result_topic holds {ASSET} if, and only if, topic has a +")
        for name, place in self.virtual.items():
            for key, value in place.items():
                if isinstance(value, str) != (key == "quantity"):
                    wanted = _SPELLINGS["float" if isinstance(value, str) else "str"]
                    raise ValueError(f"{key} of the virtual sensor {name!r}: write {wanted}")
        _ = find_zone(self.timezone), self.retention, self.horizons, self.silence_seconds
        if self.retention.is_none and self.field_every > 1:
            raise ValueError(
                'field_every keeps some fields, and keep_fields = "none" none; drop one'
            )
        if self.archive is not None and not archive_url(self.archive):
            raise ValueError('archive is a URL of object storage, like "s3://bucket/plate.zarr"')
        if self.archive and (ASSET in self.archive) != self.is_fleet:
            raise ValueError(f"archive holds {ASSET} if, and only if, store does")
        self._check_outlets()

    def _check_outlets(self) -> None:
        names, prefix = [alarm.name for alarm in self.alarm], self.home_assistant
        for name in (name for name in names if names.count(name) > 1):
            raise ValueError(f"two alarms have the name {name!r}; change one")
        if isinstance(prefix, str) and not all(map(is_level, prefix.split("/"))):
            raise ValueError('home_assistant is true, or a discovery prefix like "homeassistant"')
        if prefix and not (self.virtual or self.alarm):
            raise ValueError("home_assistant has nothing to show; add a virtual sensor or an alarm")
        node = None if self.sparkplug is None else self.sparkplug.split("/")
        if node and not (len(node) == 2 and all(map(is_level, node))):
            raise ValueError('sparkplug names a group and an edge node, like "plant/gappy"')
        needs = {
            "forecast": self.forecast,
            "sparkplug": node,
            "home_assistant": prefix and self.virtual,
        }
        for setting in (own for own, is_set in needs.items() if is_set and not self.result_rate):
            raise ValueError(f"{setting} needs results, which result_rate = 0 turns off; raise it")

    @property
    def horizons(self) -> dict[str, float]:
        """The seconds of each `forecast`, by the name that results give it, the nearest first."""
        named = {
            own if isinstance(own, str) else f"{own:g}s": seconds_of(own, "forecast")
            for own in self.forecast
        }
        return dict(sorted(named.items(), key=lambda pair: pair[1]))

    @property
    def silence_seconds(self) -> float | None:
        return None if self.silence is None else seconds_of(self.silence, "silence")

    @property
    def frame_rate(self) -> float:
        """Frames a second, for sizing: the design's rate where the settings give no hint."""
        return 1 / self.frame_period if self.frame_period else _DESIGN_RATE

    @property
    def is_fleet(self) -> bool:
        return ASSET in str(self.store)

    @property
    def retention(self) -> Retention:
        if self.keep_fields is None:
            return Retention()
        if self.keep_fields.strip().lower() == "none":
            return NO_FIELDS
        found = re.fullmatch(r"(\d+\.?\d*) *([a-z]+)", self.keep_fields.strip().lower())
        if found and found[2] in AGES:
            return Retention(seconds=float(found[1]) * AGES[found[2]])
        if found and found[2] in _SIZES:
            return Retention(bytes=float(found[1]) * _SIZES[found[2]])
        raise ValueError(
            'keep_fields is an age like "7d" (s, min, h, d, w), a size like "200GB", or "none"'
        )


class Config(NamedTuple):
    path: Path
    broker: Broker
    http: Http | None
    streams: list[Stream]

    def only(self, names: tuple[str, ...]) -> "Config":
        """The streams that `--stream` names, or all if it names none."""
        known = [stream.name for stream in self.streams]
        for name in set(names) - set(known):
            raise InputError(f"{self.path} has no stream {name!r}; {suggest(name, known)}")
        return self._replace(streams=[s for s in self.streams if not names or s.name in names])


def read_config(path: Path) -> Config:
    try:
        document = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path} is not valid TOML: {error}. Text goes in plain double quotes, numbers take a "
            "decimal point, and paths take forward slashes"
        ) from None
    _check_keys(document, ["broker", "http", "stream"], str(path))
    tables = document.get("stream")
    if not isinstance(tables, list) or not tables:
        raise InputError(f"{path} has no stream; add a [[stream]] table, with double brackets")
    streams = [_stream(table, path, f"[[stream]] {n}") for n, table in enumerate(tables, 1)]
    for setting in ("name", "store", "archive", "sparkplug"):
        values = [getattr(stream, setting) for stream in streams]
        for value in values:
            if value and values.count(value) > 1:
                raise InputError(f"{path}: two streams have the {setting} {value}; change one")
    http = _convert(document["http"], Http, path, "[http]") if "http" in document else None
    return Config(
        path, _convert(document.get("broker", {}), Broker, path, "[broker]"), http, streams
    )


def _stream(table: object, path: Path, name: str) -> Stream:
    """Its alarms are read first, so that a refusal names the one at fault."""
    alarms = table.get("alarm", []) if isinstance(table, dict) else []
    if not isinstance(alarms, list):
        raise InputError(
            f"{path}, {name}: write each alarm as [[stream.alarm]], with double brackets"
        )
    for number, alarm in enumerate(alarms, 1):
        keys = alarm if isinstance(alarm, dict) else {}
        for key in (key for key in keys if key != "name" and key in Stream.__struct_fields__):
            raise InputError(
                f"{path}, {name}: {key} is a setting of the stream; move it above the first "
                "[[stream.alarm]]"
            )
        _convert(alarm, Alarm, path, f"{name}, alarm {keys.get('name', number)!r}")
    return _convert(table, Stream, path, name)


def _check_keys(table: dict[str, Any], known: list[str], where: str) -> None:
    for name in table:
        if name not in known:
            raise InputError(f"{where}: unknown key {name!r}; {suggest(name, known)}")


def _convert(table: object, kind: type[Table], path: Path, name: str) -> Table:
    def to_path(_: type, value: object) -> Path:
        if not isinstance(value, str) or not value or "\0" in value:
            raise ValueError("Expected a path in quotes")
        if archive_url(value):
            raise ValueError("only `archive` may be a URL; name a path on this machine")
        return Path(os.path.normpath(path.absolute().parent / os.path.expanduser(value)))  # noqa: PTH111 (Path's own raises for an unknown user)

    fields = msgspec.structs.fields(kind)
    if isinstance(table, dict):
        _check_keys(table, [field.name for field in fields], f"{path}, {name}")
    try:
        return msgspec.convert(table, kind, dec_hook=to_path)
    except msgspec.ValidationError as error:
        reason, _, setting = str(error).partition(" - at `$.")
        setting = setting.rstrip("`")
        if reason.startswith("Invalid enum value"):
            choices = next(get_args(field.type) for field in fields if field.name == setting)
            reason = f"choose from {', '.join(map(repr, choices))}"
        if (wanted := re.match(r"Expected `(\w+).*, got", reason)) and wanted[1] in _SPELLINGS:
            reason = f"write {_SPELLINGS[wanted[1]]}"
        reason = reason.replace("Object missing required field", "add the key")
        raise InputError(f"{path}, {name}{setting and ', '}{setting}: {reason}") from None
