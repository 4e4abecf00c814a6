"""Moving many states along a law at once. Where it is not linear, a Gaussian does not stay one."""

import numpy as np

from ..arrays import Floats
from .law import Law


def changes(law: Law, states: Floats) -> Floats:
    """What `change` adds to the latent, for each of `states` (members, latent and inputs)."""
    size, offsets = len(law.anchors), states.copy()
    nearest = np.argmin((law.anchors**2).sum(axis=0) - 2 * states[:, :size] @ law.anchors, axis=1)
    offsets[:, :size] -= law.anchors.T[nearest]
    moves = law.velocity[nearest] + (offsets[:, None] @ law.gradient[nearest])[:, 0]
    if len(law.weights):
        scales = np.sqrt(law.sharpness)
        own, centres = states * scales, law.centres * scales[:, None]
        squares = (own**2).sum(axis=1)[:, None] + (centres**2).sum(axis=0) - 2 * own @ centres
        moves += np.exp(-squares / 2) @ law.weights
    return np.asarray(moves)


def moves_in(law: Law, states: Floats, shares: Floats) -> Floats:
    """For a share (members, 1) of a step each: the series of `stepping`, by differences."""
    moves = changes(law, states)
    if np.abs(shares * (shares - 1)).max() < 0.01:  # so the second term is below a two-hundredth
        return shares * moves
    later = states.copy()
    later[:, : moves.shape[1]] += moves
    return np.asarray(shares * moves + shares * (shares - 1) / 2 * (changes(law, later) - moves))
