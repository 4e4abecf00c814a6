"""The virtual sensors of an export: the store's or a configuration's, and those of `--point`."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from gappy.errors import InputError
from gappy.formats.config import ASSET, Stream, read_config
from gappy.formats.tables import key
from gappy.model import Model

from ..store.reader import StoreReader
from ..virtual import Place, VirtualSensor, virtual_sensors
from .writing import FORMATS


def virtual_for(
    out: Path, reader: StoreReader, model: Model, config: Path | None, points: Sequence[str]
) -> dict[str, VirtualSensor]:
    """Only a table has any. A point takes the place of the stream's sensor of the same name."""
    if not FORMATS[out.suffix.lower()].is_table:
        if config or points:
            raise InputError(
                f"--point and --config choose the virtual sensors of a table, and {out} holds "
                "whole fields; leave them out, or write .csv or .parquet"
            )
        return {}
    given: dict[str, Place] = {}
    for text in points:
        name, place = parse_point(text, model.geometry.axes)
        if given.setdefault(name, place) is not place:
            raise InputError(f"--point names {name!r} twice; give each its own name")
    places = (
        stream_of(config, Path(str(reader.store))).virtual if config else reader.virtual_places()
    )
    others = {name: place for name, place in places.items() if name not in given}
    try:
        found = virtual_sensors(others, model, str(config or reader.store))
    except InputError as error:
        raise InputError(f"{error}; correct the configuration, and pass it as --config") from None
    return found | virtual_sensors(given, model, "--point")


def stream_of(config: Path, store: Path) -> Stream:
    """The one that writes a store, which may be one asset's of a fleet."""
    streams, paths = read_config(config).streams, (store.absolute(), store.resolve())
    for stream in sorted(streams, key=lambda own: own.is_fleet):
        for written in (stream.store, stream.store.resolve()):
            pattern = "[^/]+".join(map(re.escape, written.as_posix().split(ASSET)))
            if any(re.fullmatch(pattern, path.as_posix()) for path in paths):
                return stream
    raise InputError(
        f"no stream of {config} has the store {store}; theirs are "
        f"{', '.join(str(own.store) for own in streams)}. Correct `store` there, or use --point"
    )


def parse_point(text: str, axes: Sequence[str]) -> tuple[str, Place]:
    """`name:x=0.5,y=1` or `name:0.5,1`. Without a name, it is called as it is written."""
    # Both a name and a quantity may have a colon in them.
    splits = [(text[: colon.start()], text[colon.end() :]) for colon in re.finditer(":", text)]
    for name, place in (*splits, (text, text)):
        with suppress(ValueError):
            return name.strip() or place, _place(place, axes)
    example = ",".join(f"{axis}=0.5" for axis in axes)
    raise InputError(
        f"--point {text} should be like name:{example}, with one number for each of "
        f"{', '.join(axes)}, and perhaps quantity=NAME"
    )


def _place(text: str, axes: Sequence[str]) -> Place:
    cells = [cell.rpartition("=") for cell in text.split(",")]
    named = [(key(name), value.strip()) for name, equals, value in cells if equals]
    if bare := [value for _, equals, value in cells if not equals]:
        named += zip(map(key, axes), bare, strict=True)
    if sorted(name for name, _ in named if name != "quantity") != sorted(map(key, axes)):
        raise ValueError("not one number for each axis")
    if len(dict(named)) < len(named):
        raise ValueError("two quantities")
    return {name: value if name == "quantity" else float(value) for name, value in named}
