"""Going on in a stream's stores with the set-up that is now configured, while no daemon runs."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing
from pathlib import Path
from typing import BinaryIO

from msgspec.structs import replace

from gappy.errors import InputError
from gappy.formats.config import Stream as Settings

from ..setup import Setup
from ..store import files
from ..store.adoption import Adopter
from ..store.reader import StoreReader
from ..stream import Stream
from .journal import Journal
from .rejects import Rejects


def adopt_streams(streams: Sequence[Settings]) -> Iterator[tuple[Path, list[str]]]:
    """Each store with what was new to it. Nothing changes unless all of them can go on."""
    setups = [Setup(settings) for settings in streams]
    adopters = {setup: Adopter(setup) for setup in setups}
    with ExitStack() as locks:
        for setup in (own for own in setups if own.stores()):
            locks.enter_context(_lock(setup))
        due = {s: [path for path in s.stores() if adopters[s].changes(path)] for s in setups}
        for setup, adopter in adopters.items():
            _store_waiting(setup, due[setup])
            for path in setup.stores():
                yield path, adopter.adopt(path)


def _lock(setup: Setup) -> BinaryIO:
    try:
        return files.lock(setup.beside_store(".lock"), setup.settings.store)
    except InputError:
        raise InputError(
            f"a daemon is writing {setup.settings.store}; send it SIGHUP, on which it adopts what "
            "its configuration now says, or stop it first"
        ) from None


def _store_waiting(setup: Setup, stores: Sequence[Path]) -> None:
    """Messages that a kill left in the journal were sent for the old set-up, which solves them."""
    if not stores or not setup.beside_store(".journal").exists():
        return
    with closing(Journal(setup.beside_store(".journal"))) as journal:
        left = list(stores) if journal.stored < journal.position else []
        rejects = Rejects(setup.beside_store(".rejected.jsonl"), setup.settings.name)
        while left:  # once for each set-up that they have
            with closing(Stream(_former(setup, left[0]), journal.id, rejects.add)) as stream:
                names = {path: setup.asset_in(path) for path in left}
                first, left = (
                    names[left[0]],
                    [path for path in left if not stream.open(names[path])],
                )
                if first in stream.failed:
                    raise stream.failed[first]
                opened = set(stream.assets)
                for position, page in journal.unstored():
                    stream.feed(page, position)
                    rejects.save()
                    stream.start_commit()
                stream.finish_commit()
                for name in opened & stream.failed.keys():
                    raise stream.failed[name]


def _former(setup: Setup, store: Path) -> Setup:
    era = StoreReader(store).newest
    copies = {"model": store / era.era.model, "sensors": store / era.era.sensors}
    try:
        return Setup(replace(setup.settings, forecast=[], **copies, **era.tuning))
    except InputError as error:
        raise InputError(
            f"messages for {store} still wait in its journal, and the new settings do not suit its "
            f"old model and sensors ({error}); start and stop the daemon once as it was configured"
        ) from None
