"""`gappy forecast`."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from gappy.formats.times import format_time
from gappy.solver.state import Status
from gappy.terminal.console import log

from ..exports import export_forecast
from ..recordings.source import NO_HINTS, Hints


def forecast(
    store: Path,
    /,
    *,
    ahead: str,
    out: Path,
    at: str | None = None,
    plan: Path | None = None,
    timezone: str = "UTC",
    config: Path | None = None,
    point: Annotated[tuple[str, ...], Parameter(n_tokens=1)] = (),
    hints: Hints = NO_HINTS,
    force: bool = False,
) -> None:
    """Say what the field will do, with its standard deviation, at each of the model's steps.

    Example: `gappy forecast plate.zarr --ahead 300 --plan plan.csv --out next.nc`

    Parameters
    ----------
    store
        What `gappy run` or `gappy replay` wrote. It may still be growing.
    ahead
        How far to look: seconds, or a time such as 5min or 2h.
    out
        The file to write, in any format of `gappy export`.
    at
        Start from the last frame up to this time, and not from the newest.
    plan
        A table with a time column, and a column for each input that changes. A value holds until
        the next. Plain seconds count from the start. Other inputs keep their last value.
    timezone
        Of the times in --at and the plan that name none.
    config
        Give a table the virtual sensors of this configuration, and not those that the store noted.
    point
        Add a virtual sensor to a table, such as `tip:x=0.5,y=1`. It may be repeated.
    force
        Replace the file if it exists.
    """
    rows = export_forecast(
        store,
        out,
        ahead,
        at=at,
        plan=plan,
        timezone=timezone,
        hints=hints,
        config=config,
        points=point,
        force=force,
    )
    if doubts := Status(int(rows.status[-1])).doubts:
        log.warning("the forecast is not to be trusted to its end", flags=doubts.words)
    errors = ", ".join(f"{own:.3g}" for own in rows.errors[-1])
    end = format_time(int(rows.time[-1]))
    print(f"Wrote {len(rows.time)} frames to {out}, up to {end}, where the error is {errors}")
