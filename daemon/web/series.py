"""The field at one point over time, with its standard deviation.

A value costs little whatever the field's size, but a standard deviation costs the whole field. So
that is computed for a few frames, and between them it keeps its ratio to each frame's `error`.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from gappy.arrays import Floats
from gappy.decoders import fill_outputs
from gappy.errors import InputError
from gappy.formats.times import SECOND

from ..ingest.rows import Rows
from .painter import Painter

_MOST_EXACT = 12  # standard deviations for one series...
_MOST_POINTS = 400_000  # ...and their points together
_NEAR = 0.03  # of the diagonal: a click so near the field counts as on it

SERIES = ("time", "field", "discrepancy", "std", "error", "status")  # what `at` gives

Point = tuple[float, ...]


class Series:
    """Of one asset. Standard deviations are kept, for other points, viewers and later requests."""

    def __init__(self, painter: Painter) -> None:
        self.painter, self._tracker = painter, painter.tracker
        self._exact = int(
            np.clip(_MOST_POINTS // self._tracker.model.geometry.points, 1, _MOST_EXACT)
        )
        self._stds: dict[tuple[int, int, float], Floats] = {}
        self._probe = lru_cache(16)(self._new_probe)

    def values(self, rows: Rows, number: int, point: Point) -> dict[str, list[float]]:
        """The `field`, and the `discrepancy` that is part of it."""
        own, (sampling, net) = self._tracker.model.variables[number], self._probe(number, point)
        plain, correction = np.empty((len(rows.time), 1)), np.zeros(len(rows.time))
        fill_outputs(net, np.require(rows.latent, float, ["C", "W"]), plain)
        for reach in set(rows.reach.tolist()) - {0.0}:
            points = sampling.indices + own.points.start
            shapes = self._tracker.process.discrepancy.at_points(reach, points)[0] @ sampling.data
            correction += np.where(rows.reach == reach, rows.discrepancy @ shapes, 0)
        return {
            "field": ((plain[:, 0] + correction) * own.scale + own.offset).tolist(),
            "discrepancy": (correction * own.scale).tolist(),
        }

    def at(self, rows: Rows, number: int, point: Point, is_forecast: bool) -> dict[str, Any]:
        """`rows` are in order of time."""
        sampling = self._probe(number, point)[0]
        errors, seconds = rows.errors[:, number], rows.time / SECOND
        exact = (_early if is_forecast else _steady)(rows, self._exact)
        stds = [(sampling @ self._std(rows.part([row]), number)).item() for row in exact]
        ratios = np.interp(seconds, seconds[exact], stds / errors[exact].clip(1e-30))
        return {
            "time": seconds.tolist(),
            **self.values(rows, number, point),
            "std": (ratios * errors).tolist(),
            "error": errors.tolist(),
            "status": rows.status.tolist(),
        }

    def _std(self, row: Rows, number: int) -> Floats:
        key = number, int(row.time[0]), float(row.errors[0, number])
        known = self._stds.pop(key, None)
        self._stds[key] = self.painter.std(row, number) if known is None else known
        if len(self._stds) > 6 * self._exact:
            del self._stds[next(iter(self._stds))]
        return self._stds[key]

    def _new_probe(self, number: int, position: Point) -> tuple[sparse.csr_array, Any]:
        """The weights of the variable's points, and the decoder's net for their sum."""
        model, own = self._tracker.model, self._tracker.model.variables[number]
        positions = own.geometry.positions
        try:
            sampling = own.geometry.sampling(np.array([position]), ["the point"])
        except InputError:
            distances = np.linalg.norm(positions - position, axis=1)
            if distances.min() > _NEAR * np.linalg.norm(np.ptp(positions, axis=0)):
                raise
            sampling = sparse.csr_array(([1.0], [distances.argmin()], [0, 1]), (1, len(positions)))
        parts = sampling.data, sampling.indices + own.points.start, sampling.indptr
        return sampling, model.decoder.at(sparse.csr_array(parts, (1, model.geometry.points)))


def _early(rows: Rows, count: int) -> list[int]:
    """Mostly early rows, since a forecast's error changes its pattern fastest there."""
    return sorted({*(np.geomspace(1, len(rows.time), 2 + count // 3).round() - 1).astype(int)})


def _steady(rows: Rows, count: int) -> list[int]:
    """The last row, and the first in each of a few slots that stay put while a span slides."""
    bits = ((int(rows.time[-1]) - int(rows.time[0])) // count).bit_length()
    firsts = np.unique(rows.time >> min(bits, 62), return_index=True)[1]
    return sorted({*firsts[:count].tolist(), len(rows.time) - 1})
