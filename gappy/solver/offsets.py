"""The constant offsets of sensors with an `accuracy`.

A belief over all of them would cost the cube of their number in each frame. Yet only the part that
looks like a field is hard to tell from one. So with many sensors the belief holds the amounts of
some *patterns* that the field could show at them, and each sensor learns the rest of its offset by
itself, from its residuals:

    offsets = patterns amounts + rest

With few sensors each has a pattern of its own, and there is no rest. Sums avoid BLAS, whose bits
may depend on the number of its threads.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..kernels.algebra import product
from ..kernels.compiling import compiled
from .state import MEAN, Terms

_MOST_PATTERNS = 32
_ROUNDING = 1e-10  # of the largest look's square, below which what is left of one is no pattern


class Offsets(NamedTuple):
    patterns: Floats  # (rows, amounts)
    amounts: Floats  # (amounts,): their standard deviations
    rest: Floats  # (rows,): the same
    gauge: Floats  # (rows, amounts): offsets @ gauge are their amounts; empty if there is no rest

    @staticmethod
    def of(deviations: Floats, looks: Callable[[], Floats]) -> "Offsets":
        """`looks` gives (some, rows): what usual changes of the field do to the readings."""
        rows = np.flatnonzero(deviations)
        if len(rows) <= _MOST_PATTERNS:
            own = np.arange(len(deviations))[:, None] == rows
            return Offsets(own.astype(float), deviations[rows], 0 * deviations, np.empty((0, 0)))
        directions = _spanning(looks()[:, rows] / deviations[rows])
        patterns, gauge = np.zeros((2, len(deviations), len(directions)))
        patterns[rows], gauge[rows] = (
            (directions * deviations[rows]).T,
            (directions / deviations[rows]).T,
        )
        return Offsets(patterns, np.ones(len(directions)), deviations, gauge)


@compiled
def keep_apart(terms: Terms, rest: Floats) -> None:
    """Clear the rest of the patterns. What a first misfit put there, it could never give back."""
    amounts = product(rest[MEAN : MEAN + 1], terms.gauge)
    for row in range(len(terms.gauge)):
        shown = 0.0
        for each in range(amounts.shape[1]):
            shown += terms.weights[row, each] * amounts[0, each]
        rest[MEAN, row] -= shown


def _spanning(looks: Floats) -> Floats:
    """Orthonormal rows, each from the look that those before it leave most of."""
    found: list[Floats] = []
    squares = np.einsum("ij,ij->i", looks, looks)
    least = _ROUNDING * squares.max()
    while len(found) < _MOST_PATTERNS and squares.max() > least:
        found.append(looks[np.argmax(squares)] / np.sqrt(squares.max()))
        looks = looks - np.outer(np.einsum("ij,j->i", looks, found[-1]), found[-1])
        squares = np.einsum("ij,ij->i", looks, looks)
    return np.reshape(found, (len(found), looks.shape[1]))
