"""`gappy export`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from ..exports import export_store
from .options import From, To


def export(
    store: Path,
    /,
    *,
    out: Path,
    start: From = None,
    end: To = None,
    every: int = 1,
    std: bool = False,
    smooth: bool = False,
    model: Path | None = None,
    config: Path | None = None,
    point: Annotated[tuple[str, ...], Parameter(n_tokens=1)] = (),
    force: bool = False,
) -> None:
    """Write a span of a store for another program, also where `keep_fields` has freed it.

    Frames for which readings came late are solved again with them.

    Example: `gappy export plate.zarr --out hour.nc --from 2026-01-02T03:00 --to 2026-01-02T04:00`

    Parameters
    ----------
    store
        What `gappy run` or `gappy replay` wrote. It may still be growing.
    out
        The file to write: .nc or .zarr for arrays, .pvd or .vtkhdf for ParaView, and .csv or
        .parquet for a table of virtual sensors and readings.
    every
        Keep one frame in so many.
    std
        Add the standard deviation of each value to .nc or .zarr: `std`, or `u_std` and so on for
        several variables. The other formats always have it.
    smooth
        Solve the span again with hindsight, so that each frame knows the later ones too. It
        implies --std.
    model
        Solve the span again with this model. It implies --std.
    config
        Give a table the virtual sensors of this configuration, and not those that the store noted.
    point
        Add a virtual sensor to a table, such as `tip:x=0.5,y=1` or `tip:0.5,1`. It may be repeated.
    force
        Replace the file if it exists.
    """
    frames, revised = export_store(
        store,
        out,
        start=start,
        end=end,
        every=every,
        std=std,
        smooth=smooth,
        model=model,
        config=config,
        points=point,
        force=force,
    )
    again = f", {revised} of them solved again with late readings" if revised else ""
    print(f"Wrote {frames} frames to {out}{again}")
