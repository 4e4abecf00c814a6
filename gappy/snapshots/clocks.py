"""The times of a labelled array's snapshots, in seconds."""

from contextlib import suppress
from pathlib import Path

import numpy as np
import xarray as xr
from dateutil import parser

from ..arrays import Floats
from ..errors import InputError
from ..formats.times import SECOND, parse_time
from ..terminal.console import log
from .dimensions import SECONDS, names_time, time_unit

_USUAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def find_clock(array: xr.DataArray, dim: str) -> xr.DataArray | None:
    """The coordinate that times a dimension."""
    along = [c for c in array.coords.values() if c.dims == (dim,)]
    timed = [c for c in along if names_time(c.name) or (time_unit(c) or None) in SECONDS]
    own = [c for c in along if c.name == dim]
    # A dimension's own whole numbers may only count the steps.
    ranked = sorted(
        timed + own, key=lambda c: (not (time_unit(c) or _is_dates(c)), c.dtype.kind in "iu")
    )
    return ranked[0] if ranked else None


def _is_dates(clock: xr.DataArray) -> bool:
    return clock.dtype.kind in "OSU" and names_time(clock.name)


def is_calendar(clock: xr.DataArray) -> bool:
    return clock.dtype.kind in "OSU" or " since " in str(clock.attrs.get("units", ""))


def seconds_of(clock: xr.DataArray, path: Path) -> Floats:
    """Dates count from 1970, since the files of one series may each have their own origin."""
    try:
        if clock.dtype.kind in "OSU":
            return np.array([_from_text(text) for text in clock.values.astype(str)])
        origin = _origin(clock)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{path}: cannot read the times in {clock.name} ({error})") from None
    if time_unit(clock) not in SECONDS:
        log.warning("time unit unknown, read as seconds", file=str(path), unit=time_unit(clock))
    return np.asarray(origin + clock.values.astype(float) * SECONDS.get(time_unit(clock), 1.0))


def _from_text(text: str) -> float:
    if text.startswith("0"):  # an idealised case begins in the year 1, before nanoseconds reach
        with suppress(ValueError):
            return float(np.datetime64(text.strip().replace("_", "T"), "s").view("i8"))
    return parse_time(text) / SECOND


def _origin(clock: xr.DataArray) -> float:
    since = str(clock.attrs.get("units", "")).partition(" since ")[2].strip()
    calendar = str(clock.attrs.get("calendar", "standard")).lower()
    if not since[:1].isdigit():  # none, or words such as "the start"
        return 0.0
    if calendar in _USUAL_CALENDARS:
        year, _, rest = since.partition("-")
        moment = parser.parse(f"{max(int(year), 1):04}-{rest}", yearfirst=True, ignoretz=True)
        return float(np.datetime64(moment, "s").view("i8"))
    import cftime

    date = cftime.num2date(0, f"days since {since}", calendar)
    return float(cftime.date2num(date, "seconds since 1970-01-01", calendar))
