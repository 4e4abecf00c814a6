"""A model and its sensors against true snapshots: `gappy.evaluate`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gappy.errors import InputError, require
from gappy.formats.model_file import load
from gappy.formats.sensors import Sensors, read_sensors
from gappy.formats.times import Span, span_option
from gappy.model import Model
from gappy.snapshots import Selection, Source, open_snapshots
from gappy.snapshots.noise import noise_std_of
from gappy.terminal.console import progress
from gappy.terminal.outputs import check_writable
from gappy.tracker import Tracker

from .horizons import forecast_figures
from .measuring import measure, projection_percent


def evaluate(
    model: Model | str | Path,
    *snapshots: Source,
    sensors: Sensors | str | Path,
    variable: str | Sequence[str] | None = None,
    time_dim: str | None = None,
    run_dim: str | None = None,
    step: float | None = None,
    part: str | None = None,
    dims: str | None = None,
    mask: str | None = None,
    noise: float = 0.0,
    known_initial_state: bool = False,
    tracking: bool = True,
    weighted: bool = False,
    smooth: bool = False,
    ahead: Span | None = None,
    seed: int = 0,
    report: str | Path | None = None,
) -> dict[str, Any]:
    """The figures of `gappy evaluate --json`, with its options, from files or xarray objects."""
    require(0, seed=seed)
    ahead = None if ahead is None else span_option("--ahead", ahead)
    if smooth and (known_initial_state or weighted or not tracking):
        raise InputError("--smooth needs tracking; leave out the options that fit frame by frame")
    if report:
        from .report import write_report

        if Path(report).exists() and not Path(report).is_dir():
            raise InputError(f"--report {report} is a file; name a folder")
        check_writable(Path(report))
    model = model if isinstance(model, Model) else load(model)
    table = (sensors if isinstance(sensors, Sensors) else read_sensors(sensors)).matched(model)
    selection = Selection.of(variable, time_dim, run_dim, step, part, dims, mask)
    data = open_snapshots(snapshots, selection, model)
    if known_initial_state and data.seen is not None:
        raise InputError("--known-initial-state needs snapshots without gaps")
    noise_std = model.by_name(noise_std_of(noise, own.largest) for own in data.variables)
    tracking = tracking and not known_initial_state
    tracker = Tracker(
        model, table, noise_std, tracking=tracking, screening=tracking, weighted=weighted
    )
    if ahead is not None:
        tracker.check_foresight("--ahead")
    with progress("Reconstructing", data.count) as advance:
        result = measure(
            tracker,
            data,
            noise_std,
            known_initial_state=known_initial_state,
            smooth=smooth,
            seed=seed,
            advance=advance,
        )
    summary = result.summary()
    if smooth:
        summary["live_rms_error"] = measure(tracker, data, noise_std, seed=seed).rms_error
    if ahead is not None:
        summary |= forecast_figures(result, ahead)
    if data.seen is None:
        summary["projection_percent"] = projection_percent(result)
    if not model.layers:
        summary["noise_std"] = noise_std[model.variable]
    if report:
        write_report(Path(report), result, summary)
    runs = [own.summary() for own in result.runs]
    return {**summary, "variables": result.by_variable(), "runs": runs}
