"""Charting a decoder's latent space: where the training runs lie, and what a change there means."""

from collections.abc import Sequence

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.decoders import Decoder, outputs
from gappy.geometry import some_points
from gappy.solver.state import Atlas

from .courses import Course

_ANCHORS = 1536
_GRAM_POINTS = 400
_MARGIN = 0.25  # of the latents' range, by which a fit may leave it


def linear_atlas(decoder: Decoder, variances: Floats, step: float) -> Atlas:
    """For POD, from its coefficients' variances."""
    size = decoder.size
    return Atlas(
        anchors=np.zeros((size, 1)),
        gram=np.eye(size)[None] / len(decoder.mean),
        spread=np.ascontiguousarray(variances),
        low=np.full(size, -np.inf),
        high=np.full(size, np.inf),
        step=step,
        linear=True,
    )


def curved_atlas(decoder: Decoder, courses: Sequence[Course], step: float) -> Atlas:
    """For the other decoders, from the latents of real or interpolated runs."""
    latents = np.concatenate([course.values for course in courses])
    anchors = latents[spread_out(latents, _ANCHORS)]
    low, high = latents.min(axis=0), latents.max(axis=0)
    return Atlas(
        anchors=anchors.T.copy(),
        gram=_grams(decoder, anchors),
        spread=latents.var(axis=0) + 1e-12,
        low=low - _MARGIN * (high - low),
        high=high + _MARGIN * (high - low),
        step=step,
        linear=False,
    )


def spread_out(latents: Floats, most: int) -> Ints:
    """Farthest-point sampling."""
    chosen, distances = [0], np.full(len(latents), np.inf)
    columns = np.ascontiguousarray(latents.T)  # NumPy is slow to sum along a short last axis
    while len(chosen) < min(most, len(latents)):
        distances = np.minimum(distances, ((columns - columns[:, chosen[-1:]]) ** 2).sum(axis=0))
        chosen.append(int(np.argmax(distances)))
    return np.array(chosen)


def _grams(decoder: Decoder, anchors: Floats) -> Floats:
    net = decoder.at(some_points(len(decoder.mean), _GRAM_POINTS))
    slopes = np.stack([outputs(net, anchor, 1 + decoder.size)[1:] for anchor in anchors])
    return np.asarray(slopes @ slopes.mT / slopes.shape[2])
