"""Choosing a format, and writing it whole or not at all."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from gappy.errors import InputError
from gappy.terminal.console import progress
from gappy.terminal.outputs import check_output, staged

from ..ingest.rows import Rows
from ..store.metadata import is_store
from .contents import Contents, pieces_of

Write = Callable[[Path, Contents, Iterable[Rows]], None]

_MARK = ".gappy-export"  # in a folder of pieces, so that no other is ever replaced
_PIECE = re.compile(r"\d+\.vtu|\.DS_Store")


class Format(NamedTuple):
    module: str  # imported only when it is used, and its libraries with it
    is_table: bool = False  # it has virtual sensors in place of fields
    has_pieces: bool = False  # it also fills the folder `pieces_of` its file

    @property
    def write(self) -> Write:
        write: Write = import_module(f".{self.module}", __package__).write
        return write


FORMATS = {
    ".nc": Format("netcdf"),
    ".nc4": Format("netcdf"),
    ".zarr": Format("zarr_group"),
    ".pvd": Format("pvd", has_pieces=True),
    ".vtkhdf": Format("vtkhdf"),
    ".csv": Format("csv_table", is_table=True),
    ".parquet": Format("parquet", is_table=True),
}


def format_of(out: Path, force: bool) -> Format:
    """Refuses an output that cannot or must not be written, so call it before any long work."""
    if (found := FORMATS.get(out.suffix.lower())) is None:
        raise InputError(f"--out {out} should end in one of {', '.join(FORMATS)}")
    if is_store(out) or (out.exists() and any(map(is_store, out.resolve().parents))):
        raise InputError(
            f"--out {out} is a daemon's store or a part of one, which export never replaces; "
            "choose another name"
        )
    check_output(out, force)
    if found.has_pieces:
        _check_pieces(pieces_of(out), force)
    _ = found.write
    return found


def write_rows(out: Path, contents: Contents, blocks: Iterable[Rows], force: bool = False) -> None:
    """In the format that the suffix names. Blocks may have any size, and times any order."""
    chosen = format_of(out, force)
    with staged(out) as draft, progress("Exporting", contents.frames) as advance:
        chosen.write(draft, contents, _counted(blocks, contents.frames, advance))
        if chosen.has_pieces:
            _put_pieces(pieces_of(draft), out, force)


def _counted(
    blocks: Iterable[Rows], frames: int, advance: Callable[[float], None]
) -> Iterator[Rows]:
    """Formats make room for all frames at first, and what stayed empty would look like data."""
    left = frames
    for block in blocks:
        if (left := left - len(block.time)) < 0:
            break
        if len(block.time):
            yield block
        advance(len(block.time))
    if left or not frames:
        raise ValueError(f"expected {frames or 'some'} frames to export, and got {frames - left}")


def _check_pieces(folder: Path, force: bool) -> None:
    if not (folder.exists() or folder.is_symlink()):
        return
    if not (folder / _MARK).exists() or not all(
        entry.is_file() and (entry.name == _MARK or _PIECE.fullmatch(entry.name))
        for entry in folder.iterdir()
    ):
        raise InputError(
            f"the frames would go to {folder}, which has something that export did not write, and "
            "which --force does not replace; choose another name"
        )
    if not force:
        raise InputError(f"{folder} exists; choose another name, or pass --force to replace it")


def _put_pieces(drafts: Path, out: Path, force: bool) -> None:
    """An earlier list goes first, so that it never lends its times to the new frames."""
    folder = pieces_of(out)
    _check_pieces(folder, force)
    (drafts / _MARK).touch()
    with ExitStack() as undo:
        for number, earlier in enumerate((out, folder)):
            if earlier.exists():
                aside = earlier.rename(drafts.with_name(f"{drafts.name}.{number}"))
                undo.callback(aside.rename, earlier)
        drafts.rename(folder)
        undo.pop_all()
