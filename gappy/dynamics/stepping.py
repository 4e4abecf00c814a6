"""Moving a Gaussian belief along a law for any length of time.

The belief's leading variables are the latent, the inputs and the *rate*: how many steps the process
makes in the time that should hold one. Inputs take a random walk, which their readings later pin.

A share s of a step follows Newton's series for a fractional power of a map: with the law's change g
and its Jacobian J, the latent moves by s g + s (s - 1) J g / 2. Longer times are cut into pieces. A
linear law doubles one piece again and again, so a gap of a month costs about twenty products.
"""

import numpy as np

from ..arrays import Floats
from ..kernels.algebra import product, transform
from ..kernels.compiling import compiled
from .law import Law, change

LONGEST_PIECE = 1.1  # steps; a little over one, so that a jittery clock does not split each
_MOST_PIECES = 256  # a nonlinear law says nothing about a later time


@compiled
def advance(law: Law, mean: Floats, covariance: Floats, steps: float, gust: float) -> bool:
    """In place, with `gust` times the usual shock. False if the law does not reach so far."""
    rate = law.gradient.shape[1]
    pieces, doublings = max(float(np.ceil(steps * mean[rate] / LONGEST_PIECE)), 1.0), 0
    if len(law.velocity) == 1 and not len(law.weights):
        pieces, doublings = 1.0, int(np.ceil(np.log2(pieces)))
    if pieces > _MOST_PIECES:
        return False
    piece = steps / pieces / 2.0**doublings
    share = float(piece * mean[rate])
    # Even a process that seems to stand still may start again: by up to a step a frame.
    duration = max(share, min(steps, 1.0) * piece / max(steps, 1e-300))
    for _ in range(int(pieces)):
        motion, matrix = _transition(law, mean, share)
        added = _disturbance(law, share, duration, gust)
        for _ in range(doublings):
            further = product(matrix, motion)
            for i in range(rate):
                motion[i, 0] += further[i, 0]
            transform(matrix, added, added.copy())
            matrix = product(matrix, matrix)
        ending = product(matrix, motion)
        for i in range(rate):
            mean[i] += motion[i, 0]
            matrix[i, rate] = steps / pieces * ending[i, 1]
        transform(matrix, covariance, added)
    total = 0.0
    for i in range(rate):
        total += mean[i] + covariance[i, i]
    return bool(np.isfinite(total))


@compiled
def _transition(law: Law, mean: Floats, share: float) -> tuple[Floats, Floats]:
    """For a share of a step: two columns, the move and the velocity before it; and the Jacobian."""
    move, slopes = change(law, mean)
    width, size = slopes.shape
    second, bend = product(slopes, slopes), share * (share - 1) / 2
    motion, matrix = np.zeros((width + 1, 2)), np.zeros((width + 1, width + 1))
    for j in range(size):
        turn = 0.0
        for i in range(size):
            turn += move[i] * slopes[i, j]
        motion[j, 0], motion[j, 1] = share * move[j] + bend * turn, move[j] - turn / 2
        for i in range(width):
            matrix[j, i] = share * slopes[i, j] + bend * second[i, j]
    for i in range(width + 1):
        matrix[i, i] += 1
    return motion, matrix


@compiled
def _disturbance(law: Law, share: float, duration: float, gust: float) -> Floats:
    """The covariance that the shock and the inputs' walk add."""
    shock, lead = law.shock, law.lead
    inputs, size = lead.shape
    added = np.zeros((size + inputs + 1, size + inputs + 1))
    for i in range(size):
        for j in range(size):
            added[i, j] = gust * duration * shock[i, j]
    for each in range(inputs):
        at, walk = size + each, duration * law.wander[each]
        added[at, at] = walk
        for i in range(size):
            added[at, i] = added[i, at] = walk * share * lead[each, i]
            for j in range(size):
                added[i, j] += added[at, i] * share * lead[each, j]
    return added
