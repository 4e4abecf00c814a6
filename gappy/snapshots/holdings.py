"""From the paths that the user names to what they hold. Files of one step each are gathered."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import xarray as xr

from ..errors import InputError
from ..terminal.console import log
from .datasets import Arrays, adopt_dataset
from .numbering import numbered_runs
from .readers import read_file, reader_of
from .readers.file import Contents, File
from .readers.numbers import is_number
from .readers.unread import known_as
from .runs import Timing
from .scratch import Scratch
from .selection import Selection
from .series import Entry

# In a folder, such a file stands for the others.
_INDEXES = ((".pvd", ".series", ".case", ".encas", ".xdmf", ".xmf"), (".vtm",), (".pvtu",))


class Holding(NamedTuple):
    name: str
    format: str
    contents: Contents
    timing: Timing = Timing.FILE


def holdings_of(
    sources: Sequence[Path | xr.Dataset | xr.DataArray], selection: Selection, scratch: Scratch
) -> list[Holding]:
    found, lone = [], dict[Path, Holding]()
    seen = set[str]()  # a case and its steps, or each piece of a mesh, may all have been named
    for number, source in enumerate(sources, 1):
        if not isinstance(source, Path):
            name = "the dataset" if len(sources) == 1 else f"dataset {number}"
            arrays = Arrays(adopt_dataset(source), selection.time_dim, selection.run_dim)
            found.append(Holding(name, "xarray", arrays))
            continue
        for path in _files_in(source, selection):
            holding = Holding(str(path), *read_file(File(path, selection, scratch)))
            fresh = [entry for entry in _entries(holding) if entry.source not in seen]
            seen.update(entry.source for entry in fresh)
            if isinstance(holding.contents, Arrays):
                found.append(holding)
            elif len(fresh) == 1:
                lone[path] = holding._replace(contents=fresh)
            elif fresh:
                found.append(_counted(holding._replace(contents=fresh)))
    for paths in _by_folder(list(lone)):
        found += _gathered([lone[path] for path in paths])
    return list(map(_as_cases, found)) if selection.time_dim == "none" else found


def _files_in(path: Path, selection: Selection) -> list[Path]:
    """A folder stands for its most common kind of file."""
    if not path.is_dir() or reader_of(File(path)):
        return [path]
    files = sorted(own for own in path.iterdir() if not own.name.startswith("."))
    for suffixes in _INDEXES:
        if indexes := [own for own in files if own.suffix.lower() in suffixes]:
            return indexes
    kinds = {own: reader_of(File(own)) for own in files}
    counts = Counter(kind.NAME for kind in kinds.values() if kind)
    if not counts and (steps := _in_time_folders(path, selection)):
        return steps
    if not counts:
        refusals = filter(None, (known_as(File(own)) for own in (path, *files)))
        raise next(refusals, InputError(f"the folder {path} holds no snapshots; name the files"))
    usual = counts.most_common(1)[0][0]
    series = {_bare(own) for own, kind in kinds.items() if kind and usual == kind.NAME}
    kept = [own for own in files if _bare(own) in series]  # a damaged one too, to be refused
    if others := [own.name for own in files if _bare(own) not in series]:
        log.warning(
            "other files are left out", folder=str(path), count=len(others), some=others[:5]
        )
    return kept


def _in_time_folders(path: Path, selection: Selection) -> list[Path]:
    """OpenFOAM samples into a folder for each time, with a file for each surface or field."""
    files = [own for own in sorted(path.glob("*/*")) if is_number(own.parent.name)]
    names = {own.name: own for own in files if not own.name.startswith(".")}
    readable = [name for name, own in names.items() if reader_of(File(own))]
    fitting = [n for n in readable if set(re.split("[_.]", n)).intersection(selection.names)]
    if len(chosen := fitting or readable) > 1:
        raise InputError(
            f"the folders in {path} hold {', '.join(chosen[:10])}; name one series, as in "
            f"{path / '*' / chosen[0]}"
        )
    return [own for own in files if own.name in chosen]


def _bare(path: Path) -> str:
    return re.sub(r"\d[\d.]*", "", path.name)


def _by_folder(paths: Sequence[Path]) -> list[list[Path]]:
    """Each folder is a run, unless each step has its own folder, as with MFEM."""
    folders: dict[Path, list[Path]] = {}
    for path in paths:
        folders.setdefault(path.parent, []).append(path)
    return [list(paths)] if 1 < len(folders) == len(paths) else list(folders.values())


def _gathered(holdings: list[Holding]) -> Iterator[Holding]:
    entries = [entry for own in holdings for entry in _entries(own)]
    if len(entries) == 1 or _are_timed(entries) or len({str(e.labels) for e in entries}) > 1:
        yield holdings[0]._replace(contents=sorted(entries, key=lambda entry: entry.time or 0))
        return
    for members, times, timing in numbered_runs([own.name for own in holdings]):
        first, run = holdings[members[0]], [entries[number] for number in members]
        if _are_timed(run):
            yield first._replace(contents=sorted(run, key=lambda entry: entry.time or 0))
        else:
            timed = [entry._replace(time=time) for entry, time in zip(run, times, strict=True)]
            yield first._replace(contents=timed, timing=timing)


def _are_timed(entries: Sequence[Entry]) -> bool:
    """Some readers give the time 0 to a file that has none."""
    times = {entry.time for entry in entries}
    return None not in times and len(times) == len(entries)


def _counted(holding: Holding) -> Holding:
    """Steps with neither times nor parameters are taken in their order."""
    entries = _entries(holding)
    if any(entry.time is not None or entry.labels for entry in entries):
        return holding
    timed = [entry._replace(time=float(number)) for number, entry in enumerate(entries)]
    return holding._replace(contents=timed, timing=Timing.COUNTED)


def _as_cases(holding: Holding) -> Holding:
    cases = [entry._replace(time=None) for entry in _entries(holding)]
    return holding._replace(contents=cases, timing=Timing.FILE) if cases else holding


def _entries(holding: Holding) -> list[Entry]:
    return holding.contents if isinstance(holding.contents, list) else []
