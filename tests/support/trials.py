"""A change to a store, tried under every power cut that can fall within it.

What each cut leaves is read in memory. If it has all that counts of a store that has passed, it
usually passes too. The rest, and some of those, are put on the real disk for xarray, `gappy verify`
and a restart. Set GAPPY_DRAWS to do that to all, with so many random cuts at each step.
"""

import os
import random
import re
from contextlib import closing, contextmanager, suppress
from functools import cached_property
from unittest import mock

from gappy import InputError
from gappy.formats.config import read_config
from gappy_daemon.recordings import json_lines
from gappy_daemon.recordings.source import NO_HINTS, Source
from gappy_daemon.setup import Setup
from gappy_daemon.store import layout, ledgers
from gappy_daemon.store.location import Folder
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.store.table import Table
from gappy_daemon.stream import Stream
from gappy_daemon.verifying import verify_store

from .disk import Disk, lay_out, read_tree
from .power import cuts, moments, recorded
from .site import open_store

_DRAWS = int(os.environ.get("GAPPY_DRAWS", "0"))
_SPOT_CHECKS = 2  # of each trial's cuts that have all that counts
_HIDDEN = re.compile(r"\.(draft|new)\b")
_TELLING = ("gappy_format", "counts", "first_field", "late_readings", "eras")


class Plant:
    """A folder with a stream's configuration and recording. The store has a disk of its own."""

    def __init__(self, folder, settings="", store="plate.zarr"):
        self.folder, self.root = folder, folder / "disk"
        self.root.mkdir()
        self.store = self.root / store
        self._text = (folder / "config.toml").read_text().replace('keep_fields = "7d"\n', "")
        self._text = self._text.replace('"plate.zarr"', f'"disk/{store}"')
        self.configure(settings)
        self.messages = list(json_lines.messages(Source(folder / "stream.jsonl", NO_HINTS)))

    def configure(self, settings="", **replaced):
        text = self._text + settings
        for old, new in replaced.items():
            text = text.replace(f'"{old}.', f'"{new}.')
        (self.folder / "config.toml").write_text(text)
        self.setup = Setup(read_config(self.folder / "config.toml").streams[0])

    def run(self, count):
        """As a daemon with so many messages in its journal. The store skips those that it has."""
        with closing(Stream(self.setup, "journal", print)) as stream:
            stream.open("")
            stream.feed(self.messages[:count], 1)
            stream.start_commit()
            stream.finish_commit()
            assert not stream.failed


class Trial:
    def __init__(self, plant, change, count, restart=lambda: None):
        """After a `change` is cut short comes a `restart`, and a run to `count` messages."""
        self._plant, self._root, self._count, self._restart = plant, plant.root, count, restart
        self._passed, self._before = [], read_tree(plant.root)
        disk = Disk(self._before)
        self.operations = self._record(disk, change)
        self._end = self._go_on(disk.visible())
        self.old, self.new = self._view(self._before), self._view(disk.visible())
        assert self.old != self.new != self._view(self._end)

    def cut_at_each_step(self):
        disk, chance = Disk(self._before), random.Random(0)
        found = list(cuts(disk, self.operations, chance, _DRAWS or 1))
        spots = range(len(found) - 1, 0, -len(found) // _SPOT_CHECKS)
        for number, (where, tree) in enumerate(found):
            with _after(where):
                is_doubted = bool(_DRAWS) or number in spots or not self._like(tree)
                assert self._view(tree, is_doubted) in (self.old, self.new)
                if is_doubted:
                    self._assert_recovers(tree)
        with _after("a cut at the end"):
            assert self._view(disk.after_cut()) == self.new

    def kill_at_each_step_then_cut(self):
        """A restart sees what was never synced, and lets the journal forget all that it sees."""
        first, last = Disk(self._before), None
        for done in moments(first, self.operations):
            # A kill that leaves the same as an earlier one leaves less of it unsynced.
            if last == (last := _without_drafts(first.visible())) and not _DRAWS:
                continue
            disk = Disk(self._before, self.operations[:done])
            for count in (0, self._count):
                with _after(f"a kill after {done} steps, a run to {count} messages, and a cut"):
                    lay_out(disk.visible(), self._root)
                    self._record(disk, self._resume, count)
                    assert (shown := self._view(disk.visible())) == self._view(disk.after_cut())
                    assert not count or shown == self._view(self._end)

    def _resume(self, count):
        self._restart()
        self._plant.run(count)

    def _record(self, disk, work, *arguments):
        with recorded(self._root) as operations:
            work(*arguments)
        for operation in operations:
            disk.do(operation)
        disk.assert_matches(self._root)
        return operations

    def _go_on(self, tree):
        lay_out(tree, self._root)
        with mock.patch("os.fsync"):
            self._resume(self._count)
        return read_tree(self._root)

    def _assert_recovers(self, tree):
        """To the rows of an undisturbed run, with its arrays' metadata and no file left over."""
        end = self._go_on(tree)
        assert self._view(end) == self._view(self._end)
        assert _without_drafts(end).keys() == _without_drafts(self._end).keys()
        copies = (path for path in end if path.partition(".zarr/")[2].endswith("/zarr.json"))
        assert all(end[path] == self._end[path] for path in copies)

    def _like(self, tree):
        """The views of those that have passed, and of which this one has all that counts."""
        store = _Store(tree, str(self._plant.store.relative_to(self._root)))
        return [view for other, view in self._passed if store.has_all_of(other)]

    def _view(self, tree, afresh=False):
        if not afresh and (known := self._like(tree)):
            return known[0]
        lay_out(tree, self._root)
        view = _shown(path) if (path := self._plant.store).exists() else None
        self._passed.append((_Store(tree, str(path.relative_to(self._root))), view))
        return view


class _Store(Folder):
    """One in a tree."""

    def __init__(self, tree, name):
        self.path, self._is_there = name, name in tree
        inside = (own for own in _without_drafts(tree).items() if own[0].startswith(f"{name}/"))
        self._files = {path[len(name) + 1 :]: own for path, own in inside if own is not None}

    def read(self, key, start=0, stop=None):
        if key not in self._files:
            raise FileNotFoundError(key)
        return self._files[key][start:stop]

    def has_all_of(self, other):
        """Beyond that it may have what a commit has begun to add."""
        ours, theirs = self._files, other._files
        if not (self._is_there and other._is_there):
            return self._is_there == other._is_there
        if ours.get(layout.METADATA) != theirs[layout.METADATA]:
            return False
        with suppress(InputError):
            rest = all(ours.get(key, b"").startswith(theirs[key]) for key in other._rest)
            return rest and self._rows == other._rows
        return False

    @cached_property
    def _rows(self):
        table = Table(self)
        firsts = dict.fromkeys(table.arrays.growing, 0) | {"field": table.attrs["first_field"]}
        return [table.between(name, n, table.length).tobytes() for name, n in firsts.items()]

    @cached_property
    def _rest(self):
        """The files that count, besides the rows. Arrays' own metadata is only a copy."""
        table = Table(self)
        spare = layout.checkpoint_key(table.attrs["commit"] + 1)
        others = (key for key in self._files if key.partition("/")[0] not in table.arrays.growing)
        return [key for key in others if key != spare and not key.endswith(layout.METADATA)]


def _shown(store):
    """By xarray and gappyd's own reader, if `gappy verify` finds no fault."""
    assert list(map(str, verify_store(store, rebuild=False).faults)) == []
    with open_store(store) as found:
        values = {name: own.values for name, own in found.variables.items()}
    values["field"] = values["field"][found.first_field :]  # expired ones may stay a while
    reader = StoreReader(store)
    values["late"] = reader.newest.late_readings()
    values["digests"] = ledgers.DIGESTS.read(Folder(store), 0, found.sizes["time"])
    shown = {name: (own.shape, own.tobytes()) for name, own in values.items()}
    return (
        shown | {own: found.attrs.get(own) for own in _TELLING} | {"alarms": reader.alarm_changes()}
    )


def _without_drafts(tree):
    """Or a new store that still has its hidden name."""
    return {path: content for path, content in tree.items() if not _HIDDEN.search(path)}


@contextmanager
def _after(fault):
    try:
        yield
    except Exception as error:
        raise AssertionError(f"after {fault}") from error
