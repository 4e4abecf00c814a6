"""The cold start: fit from the anchors whose readings lie nearest."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from ..arrays import Bools, Floats
from ..decoders import fill_outputs
from ..kernels.algebra import nearest
from .filter import Filter
from .gauss_newton import Fit
from .prediction import place
from .state import Belief

_STARTS = 6
_BASINS = 3
_NEAR = 0.1  # of the latent's variance, is left near one of the law's states
_SAME_BASIN = 0.01  # squared distance between latents, in units of the atlas's spread


def search(own: Filter, belief: Belief, y: Floats, used: Bools) -> list[Fit]:
    """One fit for each basin found, best first. `belief` gives all but the latent."""
    atlas, size = own.process.atlas, len(own.process.atlas.spread)
    fits = [own.fit(_near(own, belief, anchor), y, used) for anchor in _starts(own, y, used)]
    fits.sort(key=lambda result: result.score)
    latents = np.array([result.mean[:size] for result in fits]) / np.sqrt(atlas.spread)
    apart, found = cdist(latents, latents, "sqeuclidean").tolist(), list[int]()
    for each, distances in enumerate(apart):
        if all(distances[other] >= _SAME_BASIN for other in found):
            found.append(each)
    return [fits[each] for each in found]


def _starts(own: Filter, y: Floats, used: Bools) -> Iterator[int]:
    """The anchors whose readings lie nearest, but only one of those that lie together."""
    process, weights = own.process, used / own.terms.variance
    readings = np.where(used, y, 0)[None]
    (distances,) = cdist(readings, process.anchor_readings.T, "sqeuclidean", w=weights)
    anchors = process.atlas.anchors.T / np.sqrt(process.atlas.spread)
    for _ in range(_STARTS):
        yield (anchor := int(distances.argmin()))
        distances[cdist(anchors[anchor, None], anchors, "sqeuclidean")[0] < _SAME_BASIN] = np.inf
        if not distances.min() < np.inf:
            return


def basins(own: Filter, belief: Belief, y: Floats, used: Bools, turn: int) -> Iterator[Belief]:
    """Other places where a run could begin with these readings.

    A linear decoder has one basin in a frame, but under a nonlinear law a run has many. They are
    sought from the states that the law was fitted to, and from other ones at each `turn`.
    """
    process, spread = own.process, own.process.atlas.spread
    if not process.atlas.linear:
        for found in search(own, belief, y, used)[:_BASINS]:
            yield around(own, belief, found.mean)
        return
    states = np.ascontiguousarray(process.law.centres[: len(spread)].T)
    fill_outputs(process.net, states, readings := np.empty((len(states), len(y))))
    order = np.argsort(((readings - y) ** 2 / own.terms.variance)[:, used].sum(axis=1))
    for state in states[order[turn % _BASINS :: _BASINS][: 2 * _BASINS]]:
        near = around(own, belief, state)
        near.mean[: len(spread)] = state
        near.covariance[: len(spread), : len(spread)] *= _NEAR
        yield near


def around(own: Filter, belief: Belief, latent: Floats) -> Belief:
    """A copy that knows of the latent only that it is near the anchor beside `latent`."""
    return _near(own, belief, nearest(own.process.atlas.anchors, np.ascontiguousarray(latent)))


def _near(own: Filter, belief: Belief, anchor: int) -> Belief:
    vague = Belief(belief.mean.copy(), belief.covariance.copy())
    own.process.call(place, own.process.atlas, *vague, anchor)
    return vague
