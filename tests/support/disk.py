"""A model of a disk that can lose its power. It promises what POSIX does, and no more.

- Syncing a file makes its content last, but not its name. Syncing a folder makes its names last,
  but not what they name.
- Of all else, a cut keeps any part: some sectors of a write, a file's new size without the data,
  a later rename without an earlier one.
- A rename within a folder happens whole or not at all.
"""

import itertools
import os
import shutil
from functools import cached_property
from pathlib import Path, PurePosixPath
from typing import NamedTuple

SECTOR = 512
SYNCS = ("sync", "syncfs")


class Operation(NamedTuple):
    """Paths are relative to the disk's root."""

    kind: str  # create, mkdir, write, truncate, rename, link, unlink, sync or syncfs
    path: str
    target: str = ""  # of a rename or a link
    offset: int = 0  # of a write; or the size that is left
    data: bytes = b""


class Change:
    """What an operation does to one folder's names, or else to a file's bytes."""

    def __init__(self, cause, names=None):
        self.cause, self._names = cause, names

    def apply(self, content):
        if self._names:
            content.update(self._names)
            for name in (name for name, node in self._names.items() if node is None):
                del content[name]
            return
        start, data = self.cause.offset, self.cause.data
        content.extend(bytes(max(start - len(content), 0)))
        content[start : None if self.cause.kind == "truncate" else start + len(data)] = data

    @cached_property
    def parts(self):
        """The least that a cut keeps or drops. Of a write: the file's new size, and each sector."""
        write = self.cause
        if write.kind != "write":
            return [self]
        start, end = write.offset, write.offset + len(write.data)
        edges = [start, *range(start - start % SECTOR + SECTOR, end, SECTOR), end]
        return [
            Change(write._replace(offset=low, data=write.data[low - start : high - start]))
            for low, high in [(end, end), *itertools.pairwise(edges)]
        ]


class _Node:
    def __init__(self, lasting):
        """A file's bytes, or a folder's nodes by name."""
        self.lasting = lasting
        self.names = dict(lasting) if isinstance(lasting, dict) else None  # as programs see them


class Disk:
    """A `tree` gives the bytes of each file by its path, and None for each folder."""

    def __init__(self, tree, operations=()):
        """All of `tree` has been synced."""
        self._root, self._unsynced = _Node({}), {}
        for path, content in sorted(tree.items()):
            folder, name = self._place(path)
            node = _Node({} if content is None else bytearray(content))
            folder.lasting[name] = folder.names[name] = node
        for operation in operations:
            self.do(operation)

    @property
    def unsynced(self):
        return [part for node in self._unsynced for part in self._parts(node)]

    def do(self, operation):
        kind, path = operation[:2]
        if kind in SYNCS:
            for node in list(self._unsynced) if kind == "syncfs" else [self._find(path)]:
                for change in self._unsynced.pop(node, ()):
                    change.apply(node.lasting)
        elif kind in ("write", "truncate"):
            self._unsynced.setdefault(self._find(path), []).append(Change(operation))
        elif kind in ("create", "mkdir"):
            folder, name = self._place(path)
            if name not in folder.names:
                self._name(operation, {path: _Node({} if kind == "mkdir" else bytearray())})
        elif kind == "unlink":
            self._name(operation, {path: None})
        else:
            gone = {path: None} if kind == "rename" else {}
            self._name(operation, gone | {operation.target: self._find(path)})

    def after_cut(self, kept=()):
        """The tree that is left if, of the unsynced changes, only these reached the disk."""
        kept, tree = set(kept), {}

        def visit(node, path):
            content = node.lasting
            if changes := [own for own in self._parts(node) if own in kept]:
                content = content.copy()
                for change in changes:
                    change.apply(content)
            if node.names is None:
                tree[path] = bytes(content)
                return
            tree[path] = None
            for name, child in content.items():
                visit(child, f"{path}/{name}" if path else name)

        visit(self._root, "")
        del tree[""]
        return tree

    def visible(self):
        """The tree that programs see, and that a kill leaves."""
        return self.after_cut(self.unsynced)

    def some(self, chance):
        """Changes at random. Each file or folder keeps all of its own, none, or about half."""
        shares = {node: chance.choice([0, 0.5, 1]) for node in self._unsynced}
        return [
            own for node in shares for own in self._parts(node) if chance.random() < shares[node]
        ]

    def assert_matches(self, root, unless=lambda path: False):
        """A model that has missed an operation would prove nothing."""
        ours, real = self.visible(), read_tree(root)
        wrong = [p for p in {*ours, *real} if ours.get(p, 0) != real.get(p, 0) and not unless(p)]
        assert not wrong, f"written past the model of the disk: {sorted(wrong)}"

    def _parts(self, node):
        return [part for change in self._unsynced.get(node, ()) for part in change.parts]

    def _find(self, path):
        node = self._root
        for name in PurePosixPath(path).parts:
            assert name in node.names, f"written past the model of the disk: {path}"
            node = node.names[name]
        return node

    def _place(self, path):
        folder, _, name = path.rpartition("/")
        return self._find(folder), name

    def _name(self, cause, nodes):
        by_folder = {}
        for path, node in nodes.items():
            folder, name = self._place(path)
            by_folder.setdefault(folder, {})[name] = node
        for folder, entries in by_folder.items():
            change = Change(cause, entries)
            change.apply(folder.names)
            self._unsynced.setdefault(folder, []).append(change)


def read_tree(root):
    tree = {}
    for folder, folders, files in os.walk(root):
        prefix = f"{folder}/"[len(str(root)) + 1 :]
        tree |= {prefix + name: None for name in folders}
        tree |= {prefix + name: Path(folder, name).read_bytes() for name in files}
    return tree


def lay_out(tree, root):
    """Make the real folder hold this tree, touching only what differs."""
    found = read_tree(root)
    for path in sorted(found, reverse=True):
        if found[path] != tree.get(path, 0):
            (shutil.rmtree if found[path] is None else os.unlink)(root / path)
    for path, content in sorted(tree.items()):
        if content != found.get(path, 0):
            (root / path).mkdir() if content is None else (root / path).write_bytes(content)
