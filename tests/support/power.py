"""Power cuts in the test's own process: record what some work does, then go through its cuts."""

import _pyio
import io
import mmap
import os
from contextlib import ExitStack, contextmanager
from pathlib import Path
from unittest import mock

from .disk import SYNCS, Operation

_SOME = 10  # of a run of renames with no sync between, one in so many is tried for each draw


@contextmanager
def recorded(root):
    """Yields a list that gets the operations under `root`. Syncs are noted, and not made."""
    operations, root, real_open = [], f"{root.resolve()}/", io.open

    def within(place, dir_fd=None):
        """The path of a name or of an open file; None if that is not under the root."""
        if isinstance(place, int):
            place, dir_fd = "", place
        folder = Path.cwd() if dir_fd is None else Path(f"/proc/self/fd/{dir_fd}").readlink()
        path = os.path.normpath(folder / os.fsdecode(place))
        return (path[len(root) :] or ".") if f"{path}/".startswith(root) else None

    def note(kind, place, dir_fd=None, **details):
        if path := within(place, dir_fd):
            operations.append(Operation(kind, path, **details))

    def opened(handle, path, flags, *_, **__):
        if flags & os.O_CREAT:
            note("create", handle)
        if flags & os.O_TRUNC:
            note("truncate", handle)

    def written(count, handle, data, offset=None):
        if within(handle):
            offset = os.lseek(handle, 0, os.SEEK_CUR) - count if offset is None else offset
            note("write", handle, offset=offset, data=bytes(data)[:count])

    def then(real, afterwards):
        def function(*arguments, **options):
            afterwards(result := real(*arguments, **options), *arguments, **options)
            return result

        return function

    def by_name(kind):
        return lambda _, path, *__, dir_fd=None: note(kind, path, dir_fd)

    def by_two_names(kind):
        return lambda _, path, target, **__: note(kind, path, target=within(target))

    def open_file(file, mode="r", *arguments, **options):
        """Python's own `io` writes through `os`, where the compiled one would go past it."""
        is_ours = set(mode) & set("wax+") and within(file)
        return (_pyio.open if is_ours else real_open)(file, mode, *arguments, **options)

    class Mapping(mmap.mmap):
        def __init__(self, handle, length, *_, offset=0, **__):
            self._hole = lambda: note("write", handle, offset=offset, data=bytes(length))

        def madvise(self, advice):
            super().madvise(advice)
            if advice == mmap.MADV_REMOVE:
                self._hole()

    notes = {
        "open": opened,
        "mkdir": by_name("mkdir"),
        "link": by_two_names("link"),
        **dict.fromkeys(["write", "pwrite"], written),
        **dict.fromkeys(["unlink", "remove", "rmdir"], by_name("unlink")),
        **dict.fromkeys(["rename", "replace"], by_two_names("rename")),
        **dict.fromkeys(
            ["truncate", "ftruncate"], lambda _, file, size: note("truncate", file, offset=size)
        ),
    }
    stand_ins = {
        **{f"os.{name}": then(getattr(os, name), own) for name, own in notes.items()},
        **dict.fromkeys(["os.fsync", "os.fdatasync"], lambda handle: note("sync", handle)),
        **dict.fromkeys(["io.open", "builtins.open"], open_file),
        "mmap.mmap": Mapping,
    }
    with ExitStack() as patches:
        for name, stand_in in stand_ins.items():
            patches.enter_context(mock.patch(name, stand_in))
        yield operations


def moments(disk, operations):
    """Do the operations, and pause before each sync and at the end, with the number done.

    No other step needs a look. Whatever a cut can leave there, it can still leave at the next of
    these moments, by dropping the changes in between.
    """
    for done, operation in enumerate(operations):
        if operation.kind in SYNCS:
            yield done
        disk.do(operation)
    yield len(operations)


def cuts(disk, operations, chance, draws):
    """Yields where a cut fell and what it kept, in words, and the tree that it left.

    At each moment, of what is not synced, a cut keeps nothing, or one of so many `draws` at random,
    or a single rename or deletion as early as that can come. The last shows all that it relies on.
    """
    tried = set()
    for done in moments(disk, operations):
        choices = {"nothing": []} | {f"draw {number}": disk.some(chance) for number in range(draws)}
        fresh = [own for own in disk.unsynced if own not in tried]
        for kind in ("rename", "link", "unlink"):
            daring = [own for own in fresh if own.cause.kind == kind]
            choices |= {f"only {own.cause[:3]}": [own] for own in daring[:: _SOME // draws or 1]}
        tried.update(fresh)
        for name, kept in choices.items():
            yield f"a cut after {done} steps that keeps {name}", disk.after_cut(kept)
