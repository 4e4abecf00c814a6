"""Exporting what a store's plant will do."""

from collections.abc import Sequence
from pathlib import Path

from gappy.errors import InputError
from gappy.formats.times import SECOND, Span, find_zone, span_option, time_option

from ..ingest.rows import Rows
from ..recordings.plans import read_plan
from ..recordings.source import NO_HINTS, Hints
from ..store.foresight import Outlook, origin_era
from ..store.reader import StoreReader
from .contents import Contents
from .points import virtual_for
from .writing import format_of, write_rows

_MOST_ROWS = 1_000_000


def export_forecast(
    store: Path,
    out: Path,
    ahead: Span,
    *,
    at: str | None = None,
    plan: Path | None = None,
    timezone: str = "UTC",
    hints: Hints = NO_HINTS,
    config: Path | None = None,
    points: Sequence[str] = (),
    force: bool = False,
) -> Rows:
    """What `gappy forecast` does, with its options. Returns the rows that it wrote."""
    ahead = span_option("--ahead", ahead)
    try:
        zone = find_zone(timezone)
    except ValueError as error:
        raise InputError(f"--timezone: {error}") from None
    format_of(out, force)
    reader = StoreReader(store)
    start = None if at is None else time_option("--at", at, zone)
    tracker = origin_era(reader, start).tracker
    virtual = virtual_for(out, reader, tracker.model, config, points)
    if (steps := ahead * tracker.process.rig.time_scale / tracker.model.atlas.step) > _MOST_ROWS:
        raise InputError(f"--ahead {ahead:g} is {steps:.3g} of the model's steps; look less far")
    outlook = Outlook(reader, start)
    span = outlook.time, outlook.time + round(ahead * SECOND)
    changes = read_plan(plan, tracker.gauges, *span, zone, hints) if plan else None
    rows = outlook.rows(tracker.steps_ahead(ahead), changes)
    write_rows(out, Contents(tracker, len(rows.time), True, virtual), [rows], force)
    return rows
