"""The file operations of other processes, SQLite's among them, as shim.c logs them."""

import ctypes
import fcntl
import itertools
import mmap
import os
import shutil
import struct
import subprocess
from contextlib import contextmanager
from pathlib import Path

from .disk import Operation

COMPILER = shutil.which("cc")

_HEAD = struct.Struct("5q")


class _Orders(ctypes.Structure):
    _fields_ = (
        *((name, ctypes.c_int64) for name in ("room", "refused", "steps")),
        ("aim", ctypes.c_char * 256),
    )


class Shim:
    def __init__(self, root, folder):
        """It watches `root` for a process that has `env`, and keeps its own files in `folder`."""
        library, log, orders = (Path(folder, name) for name in ("shim.so", "log", "orders"))
        source = Path(__file__).with_suffix(".c")
        subprocess.run([COMPILER, "-O1", "-shared", "-fPIC", "-o", library, source], check=True)
        log.touch()
        orders.write_bytes(bytes(_Orders(room=-1)))
        with orders.open("r+b") as file:
            self.orders = _Orders.from_buffer(mmap.mmap(file.fileno(), 0))
        self._log = log
        self.env = {
            "LD_PRELOAD": str(library),
            "SHIM_ROOT": str(root.resolve()),
            "SHIM_LOG": str(log),
            "SHIM_ORDERS": str(orders),
        }

    @contextmanager
    def between_operations(self):
        """The process can neither be within a file operation, nor begin one."""
        with self._log.open("r+b") as log:
            fcntl.flock(log, fcntl.LOCK_EX)
            yield log

    def take(self):
        """The operations since the last call."""
        with self.between_operations() as log:
            content = log.read()
            log.truncate(0)
        operations, at = [], 0
        while at < len(content):
            offset, *sizes = _HEAD.unpack_from(content, at)
            edges = list(itertools.accumulate(sizes, initial=at + _HEAD.size))
            kind, path, target, data = (content[a:b] for a, b in itertools.pairwise(edges))
            at = edges[-1]
            if not path.endswith(b" (deleted)"):
                paths = (os.path.normpath(os.fsdecode(own)) for own in (path, target))
                operations.append(Operation(kind.decode(), *paths, offset, data))
        return operations
