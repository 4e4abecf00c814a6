"""The state that best agrees with one frame's readings and a Gaussian prior.

With readings y of variance R, their model h and the prior N(m, P), it minimises

    cost(x) = sum((y - h(x))^2 / R) + (x - m)' inverse(P) (x - m).

The Gauss-Newton step is the Kalman update of the prior, with h linearised at x. Taking the readings
one at a time needs no inverse, so P may be singular and readings may be few. A step is halved until
it lowers the cost, so a fit never gets worse. The cost of a good fit is chi-squared, with as many
degrees of freedom as there are readings.

A reading is left out by giving it infinite variance. The `rest` of a sensor's offset is noise to
the fit, and then takes its share of the residual.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..decoders import Net, outputs
from ..kernels.algebra import product
from ..kernels.compiling import compiled
from .state import MEAN, VARIANCE, Atlas, Belief

_MAX_STEPS = 15
_MAX_HALVINGS = 6
_NEGLIGIBLE = 1e-3  # a gain in cost below this share of (1 + cost) ends the iteration
_ROUNDING = 1e-14  # share of a prior variance that stays, so that no posterior one is negative


class Fit(NamedTuple):
    mean: Floats
    covariance: Floats
    decoded: Floats  # (rows,): the decoder's part of the readings at `mean`
    expected: Floats  # (rows,): all of them
    slopes: Floats  # (rows, state): their derivatives
    innovations: Floats  # (rows,): independent and standard normal, if the model is right
    cost: float
    score: float  # -2 log likelihood of the readings, less a constant for each
    rest: Floats  # as that of `Memory`


@compiled
def fit(
    net: Net,
    atlas: Atlas,
    weights: Floats,
    weighting: Floats,
    prior: Belief,
    y: Floats,
    noise: Floats,
    rest: Floats,
) -> Fit:
    """`weights` are those of `Terms`, `weighting` is that of `Rig`, and `noise` is R."""
    size, low, high = len(atlas.low), atlas.low, atlas.high
    x = prior.mean
    decoded, expected, slopes = _linearise(net, weights, x, size)
    scaled, cost = _scaled(expected, slopes, y, noise, rest, weighting)
    for steps in range(_MAX_STEPS + 1):
        step, covariance, innovations, least, volume = _update(prior, x, scaled)
        gain = cost - least
        if steps == _MAX_STEPS or (steps and gain < _NEGLIGIBLE * (1 + cost)):
            break
        improved = False
        for halvings in range(_MAX_HALVINGS):
            share, trial = 0.5**halvings, x.copy()
            for i in range(len(x)):
                trial[i] += share * step[i]
            for i in range(size):
                trial[i] = min(max(trial[i], low[i]), high[i])
            # The linearised cost is a parabola along the step; without its readings' part, it is
            # the prior's.
            departure = least + (1 - share) ** 2 * gain - _linear_misfit(scaled, step, share)
            model = _linearise(net, weights, trial, size)
            trial_scaled, misfit = _scaled(model[1], model[2], y, noise, rest, weighting)
            if misfit + max(departure, 0.0) < cost:
                x, scaled, cost, improved = trial, trial_scaled, misfit + max(departure, 0.0), True
                decoded, expected, slopes = model
                break
        # A step that did just what its linearisation promised leaves nothing for another.
        if atlas.linear or not improved or abs(cost - least) < _NEGLIGIBLE * (1 + cost):
            break
    rest = rest.copy()
    for row in range(len(y)):
        if noise[row] < np.inf:
            variance = noise[row] + rest[VARIANCE, row]
            residual = y[row] - expected[row] - rest[MEAN, row]
            rest[MEAN, row] += rest[VARIANCE, row] / variance * residual
            rest[VARIANCE, row] *= noise[row] / variance
            volume += np.log(variance)
        expected[row] += rest[MEAN, row]
    return Fit(x, covariance, decoded, expected, slopes, innovations, cost, cost + volume, rest)


def doubts_at(result: Fit, rows: Ints) -> Floats:
    """As `doubt_at`, for many sensors, and with the rest of their offsets."""
    slopes = result.slopes[rows]
    doubts = np.einsum("ri,ri->r", product(slopes, result.covariance), slopes)
    return np.asarray(doubts.clip(0) + result.rest[VARIANCE, rows])


@compiled
def doubt_at(slopes: Floats, covariance: Floats, row: int) -> float:
    """The variance of what a fit expects a sensor to read."""
    total = 0.0
    for i in range(len(covariance)):
        if slopes[row, i]:
            for j in range(len(covariance)):
                total += slopes[row, i] * covariance[i, j] * slopes[row, j]
    return max(total, 0.0)


@compiled
def _linearise(net: Net, weights: Floats, x: Floats, size: int) -> tuple[Floats, Floats, Floats]:
    stack, first = outputs(net, x[:size], 1 + size), len(x) - weights.shape[1]
    expected, slopes = stack[0].copy(), np.zeros((len(weights), len(x)))
    for row in range(len(weights)):
        for i in range(size):
            slopes[row, i] = stack[1 + i, row]
        for i in range(first, len(x)):
            slopes[row, i] = weights[row, i - first]
            expected[row] += slopes[row, i] * x[i]
    return stack[0], expected, slopes


@compiled
def _scaled(
    expected: Floats, slopes: Floats, y: Floats, noise: Floats, rest: Floats, weighting: Floats
) -> tuple[Floats, float]:
    """Each reading's slopes and, last, its residual, in standard deviations; and the misfit."""
    width = slopes.shape[1]
    scaled = np.zeros((len(y), width + 1))
    for row in range(len(y)):
        if noise[row] < np.inf:
            weight = 1 / np.sqrt(noise[row] + rest[VARIANCE, row])
            scaled[row, width] = (y[row] - expected[row] - rest[MEAN, row]) * weight
            for i in range(width):
                scaled[row, i] = slopes[row, i] * weight
    if len(weighting):
        scaled = product(weighting, scaled)
    misfit = 0.0
    for row in range(len(scaled)):
        misfit += scaled[row, width] ** 2
    return scaled, misfit


@compiled
def _update(
    prior: Belief, x: Floats, scaled: Floats
) -> tuple[Floats, Floats, Floats, float, float]:
    """The step from x, the covariance, the innovations, the cost there, and log det(I + A P A')."""
    width, covariance = len(x), prior.covariance.copy()
    step, innovations = np.empty(width), np.empty(len(scaled))
    shared, taken = np.zeros(width), np.zeros(width)
    for i in range(width):
        step[i] = prior.mean[i] - x[i]
    least = volume = 0.0
    for row in range(len(scaled)):
        # One pass takes off what the last reading told, and finds what this one shares.
        for i in range(width):
            slope, factor = scaled[row, i], taken[i]
            for j in range(width):
                left = covariance[i, j] - factor * taken[j]
                covariance[i, j] = left
                shared[j] += slope * left
        gap, total = scaled[row, width], 0.0
        for i in range(width):
            gap -= scaled[row, i] * step[i]
            total += scaled[row, i] * shared[i]
        total = 1 + max(total, 0.0)
        shrink = 1 / np.sqrt(total)
        innovations[row] = innovation = gap * shrink
        least += innovation**2
        volume += np.log(total)
        for i in range(width):
            taken[i], shared[i] = shared[i] * shrink, 0.0
            step[i] += taken[i] * innovation
    for i in range(width):
        factor = taken[i]
        for j in range(width):
            covariance[i, j] -= factor * taken[j]
        covariance[i, i] += _ROUNDING * prior.covariance[i, i]
    return step, covariance, innovations, least, volume


@compiled
def _linear_misfit(scaled: Floats, step: Floats, share: float) -> float:
    total = 0.0
    for row in range(len(scaled)):
        residual = scaled[row, len(step)]
        for i in range(len(step)):
            residual -= share * scaled[row, i] * step[i]
        total += residual**2
    return total
