"""Telling a mask, where there are never values, from gaps, where some snapshots lack them."""

from dataclasses import replace

import numpy as np

from ..arrays import Array, Floats, Ints
from ..errors import InputError
from ..terminal.console import log, progress
from .runs import FILL, Run, Snapshots

_RARELY = 0.05  # of the snapshots; a point that no more of them have is masked
_LEAST_SIGHTINGS = 3


def masked(snapshots: Snapshots, name: str, fixed: bool) -> Snapshots:
    """Without the masked points, and without the empty snapshots that pad short runs.

    Gaps read as NaN. With `fixed`, the mask is that of the snapshots' geometry.
    """
    geometry, runs = snapshots.geometry, []
    low, high = np.full(geometry.valid.size, np.inf), np.full(geometry.valid.size, -np.inf)
    sightings = np.zeros(geometry.valid.size, int)
    with progress("Reading snapshots", snapshots.count) as advance:
        for run in snapshots.runs:
            if len(kept := _scan(run, low, high, sightings)):
                runs.append(run[kept])
            advance(len(run))
    count = sum(map(len, runs))
    if fixed:
        valid = geometry.valid.ravel()
        if lacking := int((valid & (sightings == 0)).sum()):
            if lacking > valid.sum() / 2:
                raise InputError(f"{name} lacks values at {lacking} of the model's points")
            log.warning("some of the model's points never have a value", file=name, points=lacking)
    else:
        valid = (sightings > _RARELY * count) & (sightings >= min(_LEAST_SIGHTINGS, count))
        if not valid.any():
            raise InputError(f"{name}: hardly a snapshot has a value of {snapshots.variable}")
        geometry = replace(geometry, valid=valid.reshape(geometry.shape))
    runs = [run.at(None if valid.all() else np.flatnonzero(valid)) for run in runs]
    seen = sightings[valid] / count
    return replace(
        snapshots,
        geometry=geometry,
        runs=runs if seen.min() == 1 else [_with_gaps(run) for run in runs],
        low=float(low[valid].min()),
        high=float(high[valid].max()),
        seen=None if seen.min() == 1 else seen,
        rare=int(((sightings > 0) & ~valid).sum()),
    )


def _with_gaps(run: Run) -> Run:
    def fetch(indices: Ints) -> Floats:
        values = run.fetch(indices)
        return np.where(np.abs(values) < FILL, values, np.nan)

    return replace(run, fetch=fetch)


def _scan(run: Run, low: Floats, high: Floats, sightings: Ints) -> Ints:
    """Update each point's extremes and its count of values; return the snapshots that have any."""
    filled: list[Array] = []
    for block in run.blocks(len(low)):
        values = block.read()
        least, greatest = values.min(axis=0), values.max(axis=0)
        if least.min() > -FILL and greatest.max() < FILL:  # no gaps, which is quicker to see
            filled.append(np.ones(len(values), bool))
            sightings += len(values)
            np.minimum(low, least, out=low)
            np.maximum(high, greatest, out=high)
            continue
        present = np.abs(values) < FILL
        filled.append(np.asarray(present.any(axis=1)))
        sightings += present.sum(axis=0)
        np.minimum(low, values.min(axis=0, initial=np.inf, where=present), out=low)
        np.maximum(high, values.max(axis=0, initial=-np.inf, where=present), out=high)
    return np.flatnonzero(np.concatenate(filled)) if filled else np.empty(0, int)
