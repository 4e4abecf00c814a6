"""Charting a decoder's latent space: where the training runs lie, and how they move."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from gappy.arrays import Floats, Ints
from gappy.decoders import Decoder, outputs
from gappy.solver.state import Atlas

_ANCHORS = 1536
_GRAM_POINTS = 400
_NEIGHBOURS = 24  # latents in one local fit of the velocity
_FLOW_LATENTS = 6000
_MARGIN = 0.25  # of the latents' range, by which a fit may leave it
_PERSISTENCE = 30  # steps over which an error of the learned velocity keeps its sign
_LEAST_WANDER = 1e-12  # per step, as a share of the latents' variance


class Course(NamedTuple):
    """A run in some coordinates: POD coefficients, or latents."""

    values: Floats  # (snapshots, coordinates)
    times: Floats | None


def linear_atlas(decoder: Decoder, courses: Sequence[Course], step: float) -> Atlas:
    """For POD: the coefficients' variances, and how fast each forgets its value."""
    size = decoder.size
    variance = np.mean(np.concatenate([course.values for course in courses]) ** 2, axis=0)
    relaxation = np.zeros(size)
    if step:
        # For such a process, E[(change in one step)^2] = 2 variance (1 - exp(-rate step)).
        changes = np.concatenate([np.diff(course.values, axis=0) for course in courses])
        lost = np.mean(changes**2, axis=0) / (2 * variance + 1e-300)
        relaxation = -np.log1p(-lost.clip(max=0.999)) / step
    return Atlas(
        anchors=np.zeros((size, 1)),
        velocity=np.zeros((1, size)),
        gradient=np.zeros((1, size, size)),
        gram=np.eye(size)[None] / len(decoder.mean),
        spread=variance,
        wander=np.zeros(size),
        relaxation=relaxation,
        low=np.full(size, -np.inf),
        high=np.full(size, np.inf),
        step=step,
        linear=True,
    )


def curved_atlas(decoder: Decoder, courses: Sequence[Course], step: float) -> Atlas:
    """For the other decoders, from the latents of real or interpolated runs."""
    latents = np.concatenate([course.values for course in courses])
    spread = latents.var(axis=0) + 1e-12
    anchors = latents[_spread_out(latents, _ANCHORS)]
    size = decoder.size
    velocity: Floats = np.zeros(anchors.shape)
    gradient: Floats = np.zeros((len(anchors), size, size))
    wander = np.zeros(size)
    if step:
        velocity, gradient, misfit = _flow(courses, anchors)
        wander = _PERSISTENCE * step * misfit + _LEAST_WANDER * spread / step
    low, high = latents.min(axis=0), latents.max(axis=0)
    return Atlas(
        anchors=anchors.T.copy(),
        velocity=velocity,
        gradient=gradient,
        gram=_grams(decoder, anchors),
        spread=spread,
        wander=wander,
        relaxation=np.zeros(size),
        low=low - _MARGIN * (high - low),
        high=high + _MARGIN * (high - low),
        step=step,
        linear=False,
    )


def some_points(points: int, most: int) -> sparse.csr_array:
    """A sampling matrix for a fixed random choice of points."""
    chosen = np.sort(np.random.default_rng(0).permutation(points)[:most])
    return sparse.eye_array(points, format="csr")[chosen]


def _spread_out(latents: Floats, most: int) -> Ints:
    """Farthest-point sampling."""
    chosen, distances = [0], np.full(len(latents), np.inf)
    while len(chosen) < min(most, len(latents)):
        distances = np.minimum(distances, ((latents - latents[chosen[-1]]) ** 2).sum(axis=1))
        chosen.append(int(np.argmax(distances)))
    return np.array(chosen)


def _flow(courses: Sequence[Course], anchors: Floats) -> tuple[Floats, Floats, Floats]:
    """Velocity and its gradient at each anchor, by local regression; and the mean-square misfit."""
    timed = [(values, times) for values, times in courses if times is not None and len(times) > 1]
    latents = np.concatenate([values for values, _ in timed])
    velocities = np.concatenate([np.gradient(values, times, axis=0) for values, times in timed])
    # Thinned, so that a neighbourhood reaches across runs and not only along one.
    kept = _spread_out(latents, _FLOW_LATENTS)
    count = list(range(1, min(_NEIGHBOURS, len(kept)) + 1))
    near = kept[KDTree(latents[kept]).query(anchors, count)[1]]
    offsets = latents[near] - anchors[:, None]
    reach = np.sqrt((offsets**2).sum(axis=2).mean(axis=1))[:, None, None] + 1e-12
    design = np.concatenate([np.ones((*near.shape, 1)), offsets / reach], axis=2)
    weighted = design * np.exp(-((offsets / reach) ** 2).sum(axis=2, keepdims=True))
    ridge = np.diag([0] + [0.01] * anchors.shape[1])
    solution = np.linalg.solve(weighted.mT @ design + ridge, weighted.mT @ velocities[near])
    velocity, gradient = solution[:, 0].copy(), (solution[:, 1:] / reach).mT.copy()
    owner = KDTree(anchors).query(latents)[1]
    expected = velocity[owner] + np.einsum("nij,nj->ni", gradient[owner], latents - anchors[owner])
    return velocity, gradient, np.mean((expected - velocities) ** 2, axis=0)


def _grams(decoder: Decoder, anchors: Floats) -> Floats:
    net = decoder.at(some_points(len(decoder.mean), _GRAM_POINTS))
    slopes = np.stack([outputs(net, anchor, 1 + decoder.size)[1:] for anchor in anchors])
    return np.asarray(slopes @ slopes.mT / slopes.shape[2])
