"""Each array's own `zarr.json`, which copies its part of the root's for other readers.

It is not synced: the next start mends it. A commit only overwrites the length, which has room to
grow. Replacing a dozen files would cost several times as much as the rest of the commit.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from . import files, layout
from .metadata import Root

_DIGITS = 16


def copy_of(root: Root, name: str) -> bytes:
    text = root.arrays.text(name, root.length)
    if name in root.arrays.growing:  # its shape comes first
        text = text.replace(str(root.length), str(root.length).ljust(_DIGITS), 1)
    return text.encode()


def copy_metadata(path: Path, root: Root, names: Iterable[str]) -> None:
    for name in names:
        file, content = f"{path}/{name}/{layout.METADATA}", copy_of(root, name)
        with suppress(FileNotFoundError), files.descriptor(file, os.O_RDONLY) as handle:
            if os.read(handle, len(content) + 1) == content:
                continue
        files.replace(file, content, durable=False)


def copy_lengths(path: Path, root: Root) -> None:
    """The same for the arrays that grow, where nothing else has changed since."""
    for name in root.arrays.growing:
        file, content = f"{path}/{name}/{layout.METADATA}", copy_of(root, name)
        with suppress(FileNotFoundError), files.descriptor(file, os.O_WRONLY) as handle:
            if os.lseek(handle, 0, os.SEEK_END) == len(content):
                files.write_at(handle, content, 0)
                continue
        files.replace(file, content, durable=False)
