"""The greatest or least value of a large field, by branch and bound, without decoding it.

A field is a weighted sum of rows: the modes, the mean and the discrepancy's shapes. Their tables
bound it over each tile, and a tile is opened only if it could beat the best value so far. A value
has the bits that `Tracker.values` gives it, and no other beats it by more than float32's rounding.
Nothing is remembered of earlier frames, so the answer is the same in any batch.

Where nothing can be ruled out, as in pure noise, a search costs about as much as decoding.
"""

from functools import cached_property

import numpy as np

from ..arrays import Floats, Ints
from ..decoders.interface import BasisDecoder
from ..kernels.binding import Binding, Held
from ..kernels.compiling import compiled
from ..kernels.lanes import WIDTH, load, multiply_add, repeat, store
from ..solver.discrepancy import REACHES
from ..variables import Variable
from .tiling import LEAF, Table, Tiling
from .tracker import Tracker

MOST_DECODED = 2**14  # points; up to about here, decoding them all is as quick
NO_LIFTS = np.empty(0)

_BLOCK_POINTS = 4096
_ROUNDING = 2.0**-24  # of a variable's span; a tile must promise more than this to be opened
_MOST_WAITING = 16 * WIDTH  # the roots, and the rest of one group for each size of tile


class Search:
    """Among some points of one variable. Its tables are made when they are first needed."""

    def __init__(
        self, tracker: Tracker, decoder: BasisDecoder, variable: Variable, points: Ints
    ) -> None:
        self._tracker, self._decoder, self._points = tracker, decoder, points
        self._tolerance = _ROUNDING * variable.span / variable.scale
        self._bindings: dict[float, Binding] = {}

    @cached_property
    def tiling(self) -> Tiling:
        return Tiling(self._tracker.model.geometry.positions[self._points])

    def prepare(self) -> None:
        """Make every table now, so that no frame has to wait for one."""
        decoder, process = self._decoder, self._tracker.process
        frame = np.zeros((1, decoder.size)), np.zeros((1, len(self._tracker.centres)))
        for reach in (0.0, *REACHES) if process.corrects else (0.0,):
            self.find(1.0, *frame, np.array([reach]))

    def find(
        self,
        sign: float,
        latents: Floats,
        discrepancy: Floats,
        reaches: Floats,
        lifts: Floats = NO_LIFTS,
        shares: Floats | None = None,
    ) -> list[tuple[float, int, int]]:
        """For each frame, where `sign` times the field is greatest: the value, point and tile.

        The value is in common units, and NaN if the frame is not finite. With `lifts`, from
        `Tiling.greatest`, each leaf counts as higher by its lift times the frame's share.
        """
        found = []
        for row, modes in enumerate(self._decoder.coefficients(latents)):
            share = shares.item(row) if shares is not None and len(lifts) else 0.0
            frame = modes, np.array(discrepancy[row], float), sign, lifts, share
            found.append(self._binding(reaches.item(row)).call(_search, *frame))
        return found

    @cached_property
    def _ordered(self) -> Ints:
        return self._points[self.tiling.order].astype(np.intp)

    @cached_property
    def _modes(self) -> Table:
        return self.tiling.table([*self._decoder.basis, self._decoder.mean], self._ordered)

    def _binding(self, reach: float) -> Binding:
        if reach not in self._bindings:
            discrepancy, points = self._tracker.process.discrepancy, self._ordered
            shapes = np.empty((len(discrepancy.centres) if reach else 0, len(points)), np.float32)
            for first in range(0, len(points), _BLOCK_POINTS) if reach else ():
                block = slice(first, first + _BLOCK_POINTS)
                shapes[:, block] = discrepancy.at_points(reach, points[block])[0]
            tiling, tables = self.tiling, (*self._modes, *self.tiling.table(list(shapes)))
            tree = tiling.roots, tiling.below, points, self._tolerance
            self._bindings[reach] = Binding(*tree, *tables)
        return self._bindings[reach]


class Searches:
    """Those of one tracker. All who ask about the same points share their tables."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._kept: dict[bytes, Search] = {}

    def among(self, variable: Variable, points: Ints) -> Search | None:
        """None if the field is best decoded: it is small, or its decoder has no basis."""
        decoder = self._tracker.model.decoder
        if len(decoder.mean) <= MOST_DECODED or not isinstance(decoder, BasisDecoder):
            return None
        if (key := points.astype(np.int32).tobytes()) not in self._kept:
            self._kept[key] = Search(self._tracker, decoder, variable, np.frombuffer(key, np.int32))
        return self._kept[key]

    def over(self, variable: Variable) -> Search | None:
        """The same for all its points."""
        return self.among(variable, np.arange(variable.points.start, variable.points.stop))

    def prepare(self) -> None:
        for search in self._kept.values():
            search.prepare()


@compiled
def _search(
    given: Held, modes: Floats, values: Floats, sign: float, lifts: Floats, share: float
) -> tuple[float, int, int]:
    """Depth first, and the most promising tile of a group first."""
    roots, below, points, tolerance, mode_bounds, mode_values, shape_bounds, shape_values = (
        given.parts
    )
    first, second = _weights(modes, mode_values.shape[2]), _weights(values, shape_values.shape[2])
    best, found = -np.inf, (np.nan, int(points[0]), len(below))
    if not (first[1].sum() + second[1].sum() + share) < np.inf:
        return found
    waiting, promises = np.empty(_MOST_WAITING, np.int64), np.empty(_MOST_WAITING)
    for root in range(roots):
        waiting[root], promises[root] = root, np.inf
    count, parts = roots, mode_bounds.shape[1]
    sums = np.empty(max(LEAF, parts * WIDTH), np.float32)
    while count:
        count -= 1
        tile = waiting[count]
        if promises[count] <= best + tolerance:
            continue
        leaf, sums[:] = tile - len(below), 0
        if leaf >= 0:
            lift = share * lifts[tile] if len(lifts) else 0.0
            for part in range(LEAF // WIDTH):
                block = leaf * (LEAF // WIDTH) + part
                _sum(first[0], mode_values, block, sums, part)
                _sum(second[0], shape_values, block, sums, part)
            for lane in range(LEAF):
                if sign * sums[lane] + lift > best:
                    best = sign * sums[lane] + lift
                    found = float(sums[lane]), int(points[leaf * LEAF + lane]), tile
            continue
        for part in range(parts):
            row, block = int(part == 0), tile * parts + part
            _sum(first[row], mode_bounds, block, sums, part)
            _sum(second[row], shape_bounds, block, sums, part)
        bottom = count
        for lane in range(WIDTH):
            own, promise = below[tile, lane], sums[lane] + sign * sums[WIDTH + lane]
            for part in range(2, parts):
                promise += abs(sums[part * WIDTH + lane])
            promise += share * lifts[own] if len(lifts) else 0.0
            if own and not promise <= best + tolerance:
                place, count = count, count + 1
                while place > bottom and promises[place - 1] > promise:
                    waiting[place], promises[place] = waiting[place - 1], promises[place - 1]
                    place -= 1
                waiting[place], promises[place] = own, promise
    return found


@compiled
def _weights(given: Floats, rows: int) -> Floats:
    """(2, rows): those of a table, with 1 for the mean, and their sizes."""
    weights = np.ones((2, rows), np.float32)
    for row in range(min(len(given), rows)):
        weights[0, row], weights[1, row] = given[row], abs(given[row])
    return weights


@compiled
def _sum(weights: Floats, table: Floats, block: int, sums: Floats, part: int) -> None:
    """Add one block's rows, weighted and summed in the order of `dense`, to a part of `sums`."""
    total = repeat(np.float32(0))
    for row in range(len(weights)):
        lanes = load(table, (block * len(weights) + row) * WIDTH)
        total = multiply_add(repeat(weights[row]), lanes, total)
    store(sums, part * WIDTH, multiply_add(repeat(np.float32(1)), total, load(sums, part * WIDTH)))
