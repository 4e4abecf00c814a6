"""Every asset in a line: its state, its age, its alarms and its error."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gappy.errors import InputError
from gappy.formats.times import SECOND
from gappy.solver.state import Status

from ..ingest.rows import is_used
from ..store.reader import StoreReader
from .sources import Source


def overview(sources: Sequence[Source]) -> list[dict[str, Any]]:
    return [_line(source, asset) for source in sources for asset in source.assets() or [""]]


def _line(source: Source, asset: str) -> dict[str, Any]:
    line: dict[str, Any] = {"stream": source.name, "asset": asset}
    try:
        return line | source.state(asset) | _newest(source, asset)
    except (InputError, OSError, LookupError, ValueError) as error:  # one store of many
        return line | {"problem": source.complaint(asset) or str(error)}


def _newest(source: Source, asset: str) -> dict[str, Any]:
    """Without opening a store's model, of which a folder may hold hundreds."""
    if latest := source.latest(asset):
        rows, variables = latest.rows, source.painter(asset).tracker.model.variables
        time, status, health = rows.time, rows.status, rows.health
        figures = zip(variables, rows.errors[-1].tolist(), strict=True)
        errors = [(own.label("error"), error, own.units) for own, error in figures]
    elif source.has_store(asset) and (table := source.table(asset)).length:
        row = np.array([table.newest])
        era = StoreReader(table).era_of(table.newest)
        time, status, health = (era.read(name, row) for name in ("time", "status", "health"))
        errors = [
            (name, table.read(name, row).item(), own["attributes"].get("units", ""))
            for name, own in table.arrays.metadata.items()
            if own.get("dimension_names") == ["time"] and name.rpartition("_")[2] == "error"
        ]
    else:
        return {}
    flags = Status(int(status[-1]))
    return {
        "time": int(time[-1]) / SECOND,
        "trusted": flags.trusted,
        "flags": flags.words if flags else [],
        "sensors_out": int((~is_used(health[-1])).sum()),
        "errors": errors,
    }
