"""Placement by the field error to expect from one noisy frame.

That error has two parts, each averaged over a sample of the training latents. Near a latent it is
trace(G P), where P is the latent's covariance given the sensors and G turns latent errors into
field errors. Far from it, there is the chance of mistaking it for a state with like readings, times
the squared distance between the two fields. Sensors are added greedily, then swapped.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.spatial.distance import cdist, pdist, squareform

from gappy.arrays import Bools, Floats, Ints
from gappy.decoders import fill_outputs, outputs
from gappy.errors import InputError
from gappy.formats.gauges import Gauges
from gappy.model import Model
from gappy.snapshots.noise import noise_std_of
from gappy.tracker.narrowing import decoder_at
from gappy.tracker.probing import grams
from gappy.variables import Layered

_CANDIDATES = 4000
_LOCAL_SLOPES = 512  # anchors times latent components, for the near part
_FAR_ANCHORS = 300
_RISKIEST_PAIRS = 300
_CAUTION = 2.0  # on the noise in the far part, since states between the anchors lie closer still
_SEARCHING = 0.1  # weight of the far part, since a tracker risks it only when it starts afresh
_SWAP_ROUNDS = 3
_SPACING = 0.1  # the default least distance, as a share of that between evenly spread sensors


@dataclass(frozen=True, eq=False)
class Goal:
    count: int  # of sensors to add
    noise_std: float | Floats  # or one for each variable
    allowed: Bools | None = None
    installed: Gauges | None = None
    min_distance: float | None = None  # between sensors of one variable
    matters: Bools | None = None  # for each variable, whether its error counts


class Layout(NamedTuple):
    points: Ints
    errors: Floats  # (count, variables): expected RMS with the installed sensors and 1, 2, ... more


def usual_noise_std(model: Model) -> float:
    """Where none is given: 1% of the training values' span."""
    return noise_std_of(0.01, model.span)


def noise_stds(model: Layered, stated: float | None, of: int = 0) -> Floats:
    """Each variable's, as the same share of its span: that `stated` for one, or the usual one."""
    spans = np.array([own.span for own in model.variables])
    return np.asarray(
        spans * (noise_std_of(0.01, 1) if stated is None else stated / (spans[of] or 1))
    )


def best_points(model: Model, goal: Goal) -> Layout:
    geometry = model.geometry
    points = np.arange(geometry.points) if goal.allowed is None else np.flatnonzero(goal.allowed)
    if len(points) > max(_CANDIDATES, 4 * goal.count):
        size = max(_CANDIDATES, 4 * goal.count)
        points = np.sort(np.random.default_rng(0).choice(points, size, replace=False))
    sampling = sparse.eye_array(geometry.points, format="csr")[points]
    positions, mix = geometry.positions[points], np.eye(len(model.scales))[model.layer_of[points]]
    if old := goal.installed:
        placed = old.mix.any(axis=1)
        sampling = sparse.vstack([old.sampling[placed], sampling], format="csr")
        positions = np.vstack([old.sensors.positions(geometry)[placed], positions])
        mix = np.vstack([old.mix[placed], mix])
    fixed = list(range(len(positions) - len(points)))
    risk = _Risk(model, sampling, mix, goal)
    apart = goal.min_distance
    if apart is None:
        diagonal = float(np.linalg.norm(np.ptp(geometry.positions[points], axis=0)))
        apart = _SPACING * diagonal / (goal.count + len(fixed)) ** (1 / min(len(geometry.axes), 2))

    def best_beside(others: list[int]) -> int:
        alike, distances = abs(mix[others] @ mix.T) > 0.99, cdist(positions[others], positions)
        room = np.where(alike, distances, np.inf).min(axis=0, initial=np.inf)
        free = (room >= apart) & (room > 0)
        if not free.any() and goal.min_distance is None:
            free = room > 0
        if not free.any():
            raise InputError(
                f"only {len(others)} sensors fit {apart:g} apart in the allowed region; "
                "lower --min-distance or --count"
            )
        return int(np.argmin(np.where(free, risk.with_each(others), np.inf)))

    chosen: list[int] = []
    for _ in range(goal.count):
        chosen.append(best_beside(fixed + chosen))
    for _ in range(_SWAP_ROUNDS):
        before = list(chosen)
        for index in range(len(chosen)):
            chosen[index] = best_beside(fixed + chosen[:index] + chosen[index + 1 :])
        if chosen == before:
            break
    # Most useful first, so that the errors tell what each further sensor brings.
    ranked: list[int] = []
    errors = []
    while chosen:
        ranked.append(chosen.pop(int(np.argmin(risk.with_each(fixed + ranked)[chosen]))))
        errors.append(np.sqrt(risk.of(fixed + ranked)) * model.scales)
    return Layout(points[np.array(ranked, int) - len(fixed)], np.array(errors))


class _Risk:
    """The expected mean-square field error for sets of candidates, the rows of `sampling`."""

    def __init__(self, model: Model, sampling: sparse.csr_array, mix: Floats, goal: Goal) -> None:
        atlas, net = model.atlas, model.decoder.at(sampling)
        own, shares = (abs(sampling) @ model.error) ** 2, mix**2
        usual = (goal.noise_std / model.scales) ** 2 + own @ shares / shares.sum(axis=0).clip(1) / 2
        std = np.sqrt(shares @ usual + own / 2 + (1e-6 * model.span) ** 2)
        anchors = np.ascontiguousarray(atlas.anchors.T[:_FAR_ANCHORS])  # the first are spread out
        local = anchors[: max(_LOCAL_SLOPES // model.decoder.size, 1)]
        self._slopes = np.stack([outputs(net, z, 1 + len(z))[1:] / std for z in local])
        self._prior = np.diag(1 / atlas.spread)
        self._readings = np.empty((len(anchors), len(std)))
        fill_outputs(net, anchors, self._readings)
        self._readings /= _CAUTION * std
        self._pairs = np.triu_indices(len(anchors), 1)

        parts = [own.points for own in model.variables]
        some = (np.arange(v.start, v.stop, (v.stop - v.start) // _CANDIDATES + 1) for v in parts)
        thinned = [decoder_at(model.decoder, points).decode(anchors) for points in some]
        losses = [pdist(own, "sqeuclidean") / own.shape[1] * 2 / len(anchors) for own in thinned]
        self._grams, self._losses = grams(model, len(local)), np.array(losses)
        self._floors = np.array([np.mean(model.error[own].astype(float) ** 2) for own in parts])
        weights = np.ones(len(parts)) if goal.matters is None else goal.matters.astype(float)
        self._gram = np.einsum("v,avij->aij", weights / weights.sum(), self._grams)
        self._loss = weights / weights.sum() @ self._losses

    def of(self, chosen: list[int]) -> Floats:
        """(variables,): the near or the far part, whichever is larger, since they overlap."""
        near = (self._grams * self._covariance(chosen)[:, None]).sum(axis=(2, 3)).mean(axis=0)
        apart = _CAUTION**2 * pdist(self._readings[:, chosen], "sqeuclidean")
        likeness = np.exp(-squareform(apart) / 4)
        likeness /= likeness.sum(axis=1, keepdims=True)
        far = [(likeness * squareform(loss)).sum() / 4 for loss in self._losses]
        return np.asarray(self._floors + np.maximum(near, far))

    def with_each(self, chosen: list[int]) -> Floats:
        """(candidates,): a quicker measure of the risk, with `chosen` and one more."""
        covariance = self._covariance(chosen)
        moved = covariance @ self._slopes
        gain = np.einsum("aic,aic->ac", moved, self._gram @ moved)
        gain /= 1 + np.einsum("aic,aic->ac", moved, self._slopes)
        near = ((self._gram * covariance).sum(axis=(1, 2))[:, None] - gain).mean(axis=0)
        return np.asarray(near.clip(0) + _SEARCHING * self._confusion(chosen))

    def _covariance(self, chosen: list[int]) -> Floats:
        slopes = self._slopes[:, :, chosen]
        return np.linalg.inv(self._prior + slopes @ slopes.mT)

    def _confusion(self, chosen: list[int]) -> Floats:
        apart = pdist(self._readings[:, chosen], "sqeuclidean") if chosen else 0 * self._loss
        worst = np.argsort(-self._loss * special.ndtr(-np.sqrt(apart) / 2))[:_RISKIEST_PAIRS]
        first, second = (self._readings[side[worst]] for side in self._pairs)
        chances = special.ndtr(-np.sqrt(apart[worst, None] + (first - second) ** 2) / 2)
        return np.asarray(self._loss[worst] @ chances)
