"""Files that take long to make, made once for all of pytest's worker processes."""

import fcntl
import os

from gappy.terminal.cli import main
from gappy.terminal.outputs import staged


def shared_folder(tmp_path_factory, name):
    base = tmp_path_factory.getbasetemp()
    folder = (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base) / name
    folder.mkdir(exist_ok=True)
    return folder


def written(path, write):
    """The path, which `write(draft)` fills unless a process has done so. Tests only read it."""
    with path.with_name(f".{path.name}.lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not path.exists():
            with staged(path) as draft:
                write(draft)
    return path


def made(path, *command):
    """The same for a `gappy` command, which gets the path as `--out`."""
    return written(path, lambda draft: main([*map(str, command), "--out", str(draft)]))
