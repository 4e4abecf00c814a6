"""`gappy info`."""

import json as json_format
import re
import zipfile
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats import model_file
from gappy.formats.sensors import SETTINGS, read_sensors
from gappy.formats.times import format_time, from_epoch
from gappy.formats.urls import archive_url
from gappy.model import Input, Model
from gappy.snapshots import AUTOMATIC, Selection, Snapshots, open_snapshots
from gappy.snapshots.headings import axis_named
from gappy.snapshots.opening import Opener
from gappy.snapshots.readers import reader_of
from gappy.snapshots.readers.file import File
from gappy.snapshots.readers.unread import known_as
from gappy.snapshots.run_table import is_run_table
from gappy.snapshots.runs import SeveralFieldsError

from ..recordings.describing import describe
from ..recordings.source import Hints
from ..store.metadata import is_store
from ..store.reader import EraReader, StoreReader

_RECENT_FRAMES = 1000
_SHOWN = 5  # times and values


@Parameter(name="*")
@dataclass(frozen=True)
class _Hints(Hints):
    __doc__ = Hints.__doc__

    asset: Annotated[str | None, Parameter(parse=False)] = None
    step: Annotated[float | None, Parameter(parse=False)] = None  # `Selection` has the option


_NO_HINTS = _Hints()


def info(
    path: Path,
    /,
    *more: Path,
    selection: Selection = AUTOMATIC,
    hints: _Hints = _NO_HINTS,
    json: bool = False,
) -> None:
    """Show how a file is understood: snapshots, a recording, a sensor table, a model or a store.

    Example: `gappy info plate.gappy`

    Parameters
    ----------
    path
        What it is follows from its content.
    more
        Further files of the same snapshots.
    json
        Print one JSON object.
    """
    is_archive = archive_url(str(path)) is not None
    for own in () if is_archive and not more else (path, *more):
        if not own.exists():
            raise InputError(
                f"{own} does not exist; name snapshots, a recording, a model or a store"
            )
    if more:
        facts = _of_files([path, *more], selection)
    elif is_archive or is_store(path):
        facts = _of_store(StoreReader(path))
    elif _is_model(path):
        facts = _of_model(model_file.load(path))
    else:
        file = File(path, selection)
        facts = _of_sensors(file) or _of_file(file, replace(hints, step=selection.step))
    if json:
        print(json_format.dumps(facts))
    else:
        for name, value in facts.items():
            print(f"{name.replace('_', ' '):<15} {_shown(value)}")


def _is_model(path: Path) -> bool:
    if path.suffix == ".gappy" or not zipfile.is_zipfile(path):
        return path.suffix == ".gappy"
    with zipfile.ZipFile(path) as archive:
        return "model.json" in archive.namelist()


def _of_sensors(file: File) -> dict[str, object] | None:
    """Points may have ids too, but those are numbers, and have values beside them."""
    if not any(re.search(r"\bid\b", line[:2000], re.IGNORECASE) for line in file.lines[:50]):
        return None
    try:
        sensors = read_sensors(file.path)
    except InputError:
        return None
    others = [name for name in sensors.columns if name not in SETTINGS and not axis_named(name)]
    is_placed = len(others) < len(sensors.columns)
    if not is_placed or (others and all(map(str.isdecimal, sensors.ids))):
        return None
    first = {name: sensors.plain(name)[0] for name in sensors.columns}
    return {"kind": "sensor table", "sensors": list(sensors.ids), "first_values": first}


def _of_file(file: File, hints: Hints) -> dict[str, object]:
    """If it is neither snapshots nor a recording, the refusal is for what it looks more like."""
    try:
        return _of_files([file.path], file.selection)
    except InputError as refusal:
        if file.path.is_dir() or (reader_of(file) and not file.lines):
            raise
        try:
            return describe(file.path, hints)
        except InputError:
            if reader_of(file) or is_run_table(file) or known_as(file):
                raise refusal from None
            raise


def _of_files(paths: list[Path], selection: Selection) -> dict[str, object]:
    """Of several fields the first is shown, unless some are named."""
    if selection.names:
        return _of_snapshots(open_snapshots(paths, selection))
    opener = Opener(paths, selection, named_inputs=(), like=None, must_vary=True)
    try:
        return _of_snapshots(opener.one(None))
    except SeveralFieldsError as error:
        first = opener.one(error.names[0])
        return _of_snapshots(first) | {"choose_with_variable": ", ".join(error.names)}


def _shown(value: object) -> str:
    if isinstance(value, dict):
        return "; ".join(f"{name}: {_shown(own)}" for name, own in value.items())
    if isinstance(value, list):
        return ", ".join(map(_shown, value))
    return f"{value:{'g' if isinstance(value, float) else ''}}"


def _each(field: Model | Snapshots, values: Iterable[object]) -> object:
    """By name, if there are several variables."""
    return field.by_name(values) if field.layers else next(iter(values))


def _rounded(value: float | Floats) -> float:
    return float(f"{value:.3g}")


def _of_field(field: Model | Snapshots) -> dict[str, object]:
    variables, geometry = field.variables, field.variables[0].geometry
    sizes = ", ".join(map("{}: {}".format, geometry.dims, geometry.shape))
    return {
        "variable": ", ".join(own.name for own in variables),
        "units": _each(field, (own.attrs.get("units", "none") for own in variables)),
        "geometry": f"{'grid' if geometry.is_grid else 'mesh'} ({sizes})",
        "extent": geometry.extent(),
        "points": _each(field, (own.geometry.points for own in variables)),
        "masked": _each(field, (geometry.valid.size - own.geometry.points for own in variables)),
        "values": _each(field, (f"{own.low:g} to {own.high:g}" for own in variables)),
    }


def _of_input(own: Input) -> str:
    return f"{own.name} from {own.low:g} to {own.high:g} {own.units}".strip()


def _of_model(model: Model) -> dict[str, object]:
    errors = (own.scale * np.sqrt(np.mean(model.error[own.points] ** 2)) for own in model.variables)
    return {
        "kind": "model",
        "decoder": model.decoder.kind,
        "latent": model.decoder.size,
        "law": model.law.kind if model.law else "none",
        "labels": ", ".join(model.labels) or "none",
        **_of_field(model),
        "inputs": ", ".join(map(_of_input, model.inputs)) or "none",
        "step_seconds": model.atlas.step,
        "held_out_error": _each(model, map(_rounded, errors)),
        "digest": model_file.digest(model)[:16],
    }


def _of_snapshots(snapshots: Snapshots) -> dict[str, object]:
    ranges = (
        f"{name} from {snapshots.label(name).min():g} to {snapshots.label(name).max():g}"
        for name in snapshots.parameter_names
    )
    seen = np.ones(snapshots.geometry.points) if snapshots.seen is None else snapshots.seen
    gaps = (100 * np.mean(1 - seen[own.points]) for own in snapshots.variables)
    run = snapshots.runs[0]
    values, place = run[:1].read()[0], snapshots.geometry.positions[0].tolist()
    firsts = (own.values(values)[:_SHOWN].tolist() for own in snapshots.variables)
    inputs = {"inputs": ", ".join(map(_of_input, snapshots.inputs))} if snapshots.inputs else {}
    return {
        "kind": "snapshots",
        "format": snapshots.format,
        **({"parts": ", ".join(snapshots.parts)} if snapshots.parts else {}),
        **_of_field(snapshots),
        "rarely_seen": snapshots.rare,
        "gaps_percent": _each(snapshots, map(_rounded, gaps)),
        "runs": len(snapshots.runs),
        "snapshots": snapshots.count,
        "step_seconds": snapshots.step,
        "times": "none, so separate cases" if run.times is None else str(snapshots.timing),
        "first_times": [] if run.times is None else run.times[:_SHOWN].tolist(),
        "first_point": dict(zip(snapshots.geometry.axes, place, strict=True)),
        "first_values": _each(snapshots, ([v if v == v else None for v in own] for own in firsts)),
        "parameters": ", ".join(ranges) or "none",
        **inputs,
        "possible_inputs": ", ".join(snapshots.possible_inputs) or "none",
    }


def _of_store(store: StoreReader) -> dict[str, object]:
    return _of_model(store.model) | {
        "kind": "store",
        "holds": store.describe(),
        "frames": store.length,
        **store.attrs["counts"],
        "late_readings": store.attrs.get("late_readings", 0),
        "fields_freed": store.attrs["first_field"],
        "sensors": ", ".join(store.sensors.ids),
        "mismatch": _recent_mismatch(store.newest),
        **({"eras": [era.describe() for era in store.eras]} if len(store.eras) > 1 else {}),
        **_of_alarms(store),
    }


def _of_alarms(store: StoreReader) -> dict[str, object]:
    """Each one's last change."""
    words = {True: "active", False: "clear", None: "unknown"}
    states = {
        own["name"]: f"{words[own['active']]} since {format_time(from_epoch(own['time']))}"
        for own in store.alarm_changes(low=2**63 - 1)
    }
    return {"alarms": states} if states else {}


def _recent_mismatch(store: EraReader) -> object:
    """The median, so that a wild frame does not count."""
    rows = np.arange(max(store.length - _RECENT_FRAMES, store.first_corrected), store.length)
    if not len(rows):
        return "unknown"
    return _each(store.model, map(_rounded, np.median(store.column("mismatches", rows), axis=0)))
