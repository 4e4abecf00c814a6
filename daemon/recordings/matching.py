"""Which channel of a table each sensor reads: the one named by its id, or by its `column`."""

from collections import defaultdict
from collections.abc import Sequence

from gappy.errors import InputError
from gappy.formats import tables
from gappy.formats.sensors import Sensors

from ..setup import Setup
from .layouts import Channel
from .source import Source

_SURE = 2  # of a channel's kinds of names, those that an id wins by over `column`


def wanted_by(setups: Sequence[Setup]) -> frozenset[str]:
    names = (name for own in setups for name in (*own.sensors.ids, *_columns(own)))
    return frozenset(tables.key(name) for name in names if name)


def candidates(channels: Sequence[Channel], setup: Setup) -> list[list[int]]:
    """For each sensor. A `column` that names nothing, or another sensor's channel, is a note."""
    index: list[dict[str, list[int]]] = [defaultdict(list) for _ in range(3)]
    for number, channel in enumerate(channels):
        for known, names in zip(index, channel.names, strict=True):
            for name in names:
                known[name].append(number)

    def named(name: str, kinds: int = len(index)) -> list[int]:
        key = tables.key(name)
        if found := next((known[key] for known in index[:kinds] if key in known), None):
            return found
        words = set(key.split())
        return [n for n, own in enumerate(channels) if words <= own.tags] if len(words) > 1 else []

    by_id = [named(name, _SURE) for name in setup.sensors.ids]
    claimed = {own[0] for own in by_id if len(own) == 1}
    found = []
    for name, column, own in zip(setup.sensors.ids, _columns(setup), by_id, strict=True):
        by_column = named(column) if column else []
        if len(own) == 1 and len(by_column) == 1 and own != by_column:
            event = f"`column` of sensor {name!r} ignored, since its id names a column itself"
            setup.sensors.warn(event)
        mapped, loose = ([n for n in each if n not in claimed] for each in (by_column, named(name)))
        found.append(own if len(own) == 1 else mapped or own or loose)
    return found


def settle(
    source: Source, channels: Sequence[Channel], sensors: Sensors, found: list[list[int]]
) -> dict[int, int]:
    """Each sensor's one channel, by the sensor's row."""
    for name, own in zip(sensors.ids, found, strict=True):
        if len(own) > 1:
            names = " and ".join(repr(channels[n].name) for n in own[:2])
            raise InputError(
                f"{source.path} has two columns for {name!r}, {names}; remove one, or name the "
                "right one under `column` in the sensor table"
            )
    if absent := [name for name, own in zip(sensors.ids, found, strict=True) if not own]:
        used = {own[0] for own in found if own}
        unused = [channel.name for n, channel in enumerate(channels) if n not in used][:20]
        source.log.warning("sensors without a column are missing", ids=absent, unused=unused)
    return {row: own[0] for row, own in enumerate(found) if own}


def _columns(setup: Setup) -> list[str]:
    """An image's coordinates may be called row and column."""
    is_axis = "column" in map(tables.key, setup.model.geometry.axes)
    return [""] * len(setup.sensors) if is_axis else setup.sensors.texts("column")
