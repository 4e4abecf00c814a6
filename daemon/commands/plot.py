"""`gappy plot`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
from cyclopts import Parameter
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gappy.arrays import Floats, Ints
from gappy.errors import InputError, require
from gappy.formats.times import format_time, time_option
from gappy.plots import drawing
from gappy.solver.state import Status
from gappy.terminal.console import progress
from gappy.terminal.outputs import staged
from gappy.variables import Variable, components, samplings_at

from ..store.reader import EraReader, StoreReader
from .options import From, To

_HISTORY_FRAMES = 4000
_ANIMATION_FRAMES = 100
_ANIMATION_RATE = 20
_STRIP_COLUMNS = 4


def plot(
    store: Path,
    /,
    *,
    out: Path,
    variable: Annotated[tuple[str, ...], Parameter(n_tokens=1)] = (),
    time: str | None = None,
    moments: int | None = None,
    point: str | None = None,
    start: From = None,
    end: To = None,
    depth: float | None = None,
    force: bool = False,
) -> None:
    """Draw a store's last moment, other moments, a point's history, or an animation.

    Example: `gappy plot plate.zarr --out strip.png --moments 4`

    Parameters
    ----------
    store
        What `gappy run` or `gappy replay` wrote.
    out
        An image (.png, .svg, .pdf), or .gif for an animation.
    variable
        Draw only this variable or vector, of a model with several. It may be repeated.
    time
        Draw the frame nearest to this time.
    moments
        Draw so many frames, evenly spread over the span.
    point
        Draw the history at these coordinates, such as 0.5,0.25, with x first.
    depth
        Where to slice a 3-D field along its third axis; by default half-way.
    force
        Replace the image if it exists.
    """
    require(1, moments=moments)
    animated = out.suffix.lower() == ".gif"
    if (time is not None) + (point is not None) + (moments is not None or animated) > 1:
        raise InputError("choose one of --time, --point, and --moments or a .gif")
    drawing.check_image(out, force, (*drawing.IMAGES, ".gif"))
    reader = StoreReader(store)
    rows, variables = reader.span(start, end), _choose(reader, variable)
    if animated:
        _animate(reader, variables, _spread(rows, moments or _ANIMATION_FRAMES), depth, out)
    elif point is not None:
        drawing.save(_history(reader, variables, _spread(rows, _HISTORY_FRAMES), point), out)
    else:
        if time is not None:
            rows = np.array([reader.nearest(time_option("--time", time))])
        rows = _spread(rows, moments) if moments else rows[-1:]
        drawing.save(_strip(reader, variables, rows, depth), out)
    print(f"Wrote {out}")


def _choose(reader: StoreReader, names: Sequence[str]) -> list[Variable]:
    known = [own.name for own in reader.model.variables]
    vectors = ([name] if name in known else components(name, known) or [name] for name in names)
    chosen = dict.fromkeys(name for vector in vectors for name in vector)
    return [reader.model.named(name) for name in chosen or known]


def _spread(rows: Ints, count: int) -> Ints:
    return np.unique(rows[np.linspace(0, len(rows) - 1, count).round().astype(int)])


def _titles(reader: StoreReader, rows: Ints) -> list[str]:
    frames = zip(
        reader.table.read("time", rows).tolist(),
        reader.table.read("status", rows).tolist(),
        strict=True,
    )
    return ["\n".join([format_time(time), *Status(status).words]) for time, status in frames]


def _fields(reader: StoreReader, rows: Ints) -> dict[str, Floats]:
    return reader.model.by_name(reader.model.apart(reader.fields(rows)))


def _panels(
    reader: StoreReader, variables: Sequence[Variable], moments: int
) -> tuple[Figure, list[list[Axes]]]:
    """For each variable, one for each moment. A moment's variables stand one below the other."""
    columns, count = min(moments, _STRIP_COLUMNS), len(variables)
    lines, extent = -(-moments // columns) * count, np.ptp(reader.model.geometry.positions, axis=0)
    is_flat = count > 1 and len(extent) > 1 and extent[1] < 0.6 * extent[0]
    height = 2.4 if is_flat else 4.3
    figure = Figure(figsize=(1 + 4.6 * columns, height * lines), layout="constrained")
    grid, places = figure.add_gridspec(lines, columns), [divmod(n, columns) for n in range(moments)]
    return figure, [
        [figure.add_subplot(grid[line * count + own, column]) for line, column in places]
        for own in range(count)
    ]


def _draw(
    axes: Axes, era: EraReader, own: Variable, fields: Floats, frame: int, depth: float | None
) -> Callable[[Floats], object]:
    """One of the `fields` on the scale of all, with the sensors that read this variable."""
    limits = float(np.nanmin(fields)), float(np.nanmax(fields))
    show = drawing.draw_field(axes, own, fields[frame], limits, depth=depth)
    reads = era.tracker.gauges.mix[:, [v.name for v in era.model.variables].index(own.name)] != 0
    drawing.mark_sensors(axes, era.sensors.positions(own.geometry)[reads])
    return show


def _strip(
    reader: StoreReader, variables: Sequence[Variable], rows: Ints, depth: float | None
) -> Figure:
    fields, (figure, panels) = _fields(reader, rows), _panels(reader, variables, len(rows))
    for own, line in zip(variables, panels, strict=True):
        for frame, axes in enumerate(line):
            _draw(axes, reader.era_of(rows[frame]), own, fields[own.name], frame, depth)
    for axes, title in zip(panels[0], _titles(reader, rows), strict=True):
        axes.set_title(title)
    return figure


def _history(reader: StoreReader, variables: Sequence[Variable], rows: Ints, point: str) -> Figure:
    """Of those variables that have a value at the point."""
    names = reader.model.geometry.axes
    try:
        position = np.array(point.split(","), float).reshape(len(names))
    except ValueError:
        raise InputError(f"--point {point} should be numbers for {','.join(names)}") from None
    samplings, blocks = samplings_at(position, variables, "--point"), []
    for block in np.array_split(rows, -(-len(rows) // 64)):
        fields = _fields(reader, block)
        blocks.append(
            [(s @ fields[v.name][:, v.geometry.valid].T)[0] for v, s in samplings.items()]
        )
    figure = Figure(figsize=(9, 2 + 2 * len(samplings)), layout="constrained")
    panels = figure.subplots(len(samplings), sharex=True, squeeze=False)[:, 0]
    times = reader.table.read("time", rows).astype("datetime64[ns]")
    doubted = [not Status(status).trusted for status in reader.table.read("status", rows).tolist()]
    for axes, own, values in zip(panels, samplings, np.hstack(blocks), strict=True):
        axes.plot(times, values)
        if any(doubted):
            axes.plot(times[doubted], values[doubted], "rx", label="not trusted")
            axes.legend()
        axes.set_ylabel(drawing.with_units(own.name, own.units))
    panels[0].set_title(f"At {','.join(names)} = {point}")
    panels[-1].set_xlabel("time (UTC)")
    return figure


def _animate(
    reader: StoreReader, variables: Sequence[Variable], rows: Ints, depth: float | None, out: Path
) -> None:
    fields, (figure, panels) = _fields(reader, rows), _panels(reader, variables, 1)
    figure.set_size_inches(figure.get_size_inches() + np.array([0.4, 0.7]))  # for longer titles
    shows = {
        own.name: _draw(axes, reader.era_of(rows[-1]), own, fields[own.name], 0, depth)
        for own, (axes,) in zip(variables, panels, strict=True)
    }
    writer = PillowWriter(_ANIMATION_RATE)
    with (
        staged(out) as draft,
        writer.saving(figure, str(draft), dpi=80),
        progress("Drawing", len(rows)) as advance,
    ):
        for frame, title in enumerate(_titles(reader, rows)):
            for name, show in shows.items():
                show(fields[name][frame])
            panels[0][0].set_title(title)
            writer.grab_frame()
            figure.set_layout_engine("none")  # laid out once, so that the picture keeps still
            advance(1)
