"""Where the page's frames come from: a running stream, or stores with no daemon.

Either has *assets*, each with a store. A lone store's asset has the empty name.
"""

import glob
import hashlib
import json
import math
import re
import time
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats.config import ASSET
from gappy.formats.times import SECOND

from ..live.vitals import Latest, Vitals
from ..store import layout
from ..store.location import Folder, Location, locate
from ..store.metadata import read_root
from ..store.reader import EraReader, StoreReader
from ..virtual import Place
from .following import Followed
from .painter import Painter
from .query import NotFoundError

_LISTING_SECONDS = 3.0  # after which a folder is searched again
_STOPPED_SECONDS = 3.0  # of silence, or three frame intervals if that is longer


class Source(ABC):
    is_running = False
    period = 0.0  # seconds between frames, if a setting gives them
    patience = 0.0  # seconds for which a frame waits for its readings
    horizons: tuple[float, ...] = ()

    def __init__(self, name: str) -> None:
        self.name, self._listed = name, -math.inf
        self._stores: dict[str, Location] = {}
        self._tables: dict[str, Followed] = {}
        self._painters: dict[str, Painter] = {}

    def assets(self) -> list[str]:
        self._list(_LISTING_SECONDS)
        return sorted(self._stores)

    def has_store(self, asset: str) -> bool:
        if asset not in self._stores:
            self._list(_LISTING_SECONDS / 10)
        return asset in self._stores

    def table(self, asset: str) -> Followed:
        """Up to date."""
        if not self.has_store(asset):
            raise NotFoundError(f"{self.name} has no store for the asset {asset[:120]!r}")
        if table := self._tables.get(asset):
            table.refresh()
        if not table or table.is_replaced:
            self._tables[asset] = Followed(self._stores[asset])
        return self._tables[asset]

    def state(self, asset: str) -> dict[str, Any]:
        """How fresh the newest frame is, and what the alarms say."""
        now, latest = time.time(), self.latest(asset)
        state = {"problem": self.complaint(asset), "now": now, "alarms": self.alarms(asset)}
        if latest:
            steps = np.diff(latest.rows.time[-2:]) / SECOND
            seen, interval, followed = latest.seen, max(latest.interval, *steps.tolist(), 0), True
        elif self.has_store(asset) and (table := self.table(asset)).length:
            seen, interval = table.seen, table.interval
            followed = self.is_running or table.grew is not None
        else:
            return state
        return state | {
            "silence": now - seen,
            "stopped": self._has_stopped(asset, now - seen, self.period or interval),
            "followed": followed,
            "interval": self.period or interval,
            "patience": self.patience,
        }

    def latest(self, asset: str) -> Latest | None:
        """What is newer than the store."""
        return None

    def complaint(self, asset: str) -> str:
        return ""

    def alarms(self, asset: str) -> list[dict[str, Any]]:
        """Each one's last change."""
        return self.table(asset).alarms.latest() if self.has_store(asset) else []

    @abstractmethod
    def painter(self, asset: str) -> Painter:
        """For the newest frames."""

    def era_painter(self, era: EraReader, places: Mapping[str, Place]) -> Painter:
        """Eras that are alike share one, and with it their model and tracker."""
        if (kind := _kind(era.era.settings, places)) not in self._painters:
            self._painters[kind] = Painter(era.tracker, places, kind)
        era.share(self._painters[kind].tracker)
        return self._painters[kind]

    def _has_stopped(self, asset: str, silence: float, interval: float) -> bool:
        return silence > max(_STOPPED_SECONDS, 3 * interval + self.patience)

    def _list(self, unless_within: float) -> None:
        if time.monotonic() > self._listed + unless_within:
            self._stores, self._listed = self._find(), time.monotonic()
            self._tables = {n: own for n, own in self._tables.items() if n in self._stores}

    @abstractmethod
    def _find(self) -> dict[str, Location]: ...


class Running(Source):
    is_running = True

    def __init__(self, vitals: Vitals) -> None:
        self._vitals, setup, settings = vitals, vitals.setup, vitals.setup.settings
        super().__init__(settings.name)
        self.period = settings.frame_period or 0.0
        self.patience = 0.0 if settings.topic else settings.max_wait
        self.horizons = tuple(settings.horizons.values())
        truth = _truth(settings.truth, setup.model.geometry.shape) if settings.truth else None
        kind = _kind(setup.identity | setup.tuning, settings.virtual)
        self._painter = self._painters[kind] = Painter(setup.tracker, settings.virtual, kind, truth)

    def assets(self) -> list[str]:
        return sorted({*super().assets(), *self._vitals.latest.copy(), *self._vitals.failed})

    def latest(self, asset: str) -> Latest | None:
        return self._vitals.latest.get(asset)

    def complaint(self, asset: str) -> str:
        """One asset's failure is no other's."""
        said, failed = self._vitals.complaint, self._vitals.failed
        for name in failed.keys() - {asset} if asset else ():
            said = said.replace(f"asset {name}: {failed[name]}", "")
        return "; ".join(filter(None, said.split("; ")))

    def alarms(self, asset: str) -> list[dict[str, Any]]:
        """One that has said nothing yet is unknown."""
        said = self._vitals.alarms.get(asset)
        if said is None:
            known = {change["name"]: change for change in super().alarms(asset)}
        else:
            known = {name: json.loads(own.payload) for name, own in said.copy().items() if own}
        names = (alarm.name for alarm in self._vitals.setup.settings.alarm)
        return [known.get(name, {"name": name, "active": None}) for name in names]

    def painter(self, asset: str) -> Painter:
        return self._painter

    def _has_stopped(self, asset: str, silence: float, interval: float) -> bool:
        if limit := self._vitals.setup.settings.silence_seconds:
            return silence > limit
        return asset in self._vitals.silent or super()._has_stopped(asset, silence, interval)

    def _find(self) -> dict[str, Location]:
        store = self._vitals.setup.settings.store
        before, is_fleet, after = str(store).partition(ASSET)
        if not is_fleet:
            return {"": Folder(store)} if _is_store(Folder(store)) else {}
        pattern = f"{glob.escape(before)}[!.]*{glob.escape(after)}"
        found = map(Folder, Path(store.anchor).glob(pattern.removeprefix(store.anchor)))
        stores = filter(_is_store, found)
        return {unquote(str(own).removeprefix(before).removesuffix(after)): own for own in stores}


class Stored(Source):
    """One store, or those in a folder and its subfolders. Their models may differ."""

    def __init__(self, name: str, place: Location) -> None:
        super().__init__(name)
        self._place = place
        if _is_store(place) or not self.assets():
            read_root(place)  # it says what is wrong

    def painter(self, asset: str) -> Painter:
        reader = StoreReader(self.table(asset))
        return self.era_painter(reader.newest, reader.virtual_places())

    def _find(self) -> dict[str, Location]:
        return {"": self._place} if _is_store(self._place) else dict(_stores_in(self._place, 2))


def stored_sources(paths: Sequence[Path]) -> list[Source]:
    """Each is called by its own name, or by its path where that would not tell them apart."""
    given = {path.resolve(): path for path in paths}
    names = [_short(path.name) for path in given]
    return [
        Stored(name if names.count(name) == 1 else _short(str(path)), locate(path))
        for name, path in zip(names, given.values(), strict=True)
    ]


def _stores_in(place: Location, depth: int, above: str = "") -> Iterator[tuple[str, Location]]:
    for name in (own for own in place.folders() if not own.startswith(".")):
        if _is_store(inside := place / name):
            yield unquote(_short(above + name)), inside
        elif depth > 1:
            yield from _stores_in(inside, depth - 1, f"{above}{name}/")


def _kind(settings: Mapping[str, Any], places: Mapping[str, Place]) -> str:
    """The same for all eras that one painter can draw."""
    return hashlib.sha256(json.dumps([settings, places], sort_keys=True).encode()).hexdigest()[:16]


def _short(path: str) -> str:
    return re.sub(r"(?<=.)\.zarr$", "", path.encode(errors="replace").decode())


def _is_store(place: Location) -> bool:
    """Without reading it, and whether or not it is whole."""
    return (place / layout.PRIVATE).exists()


def _truth(path: Path, shape: tuple[int, ...]) -> Floats:
    try:
        truth: Floats = np.load(path, mmap_mode="r")
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot read truth {path} ({error}); it must be .npy") from None
    if truth.shape[1:] != shape:
        raise InputError(f"truth {path} must hold fields of shape {shape}")
    return truth
