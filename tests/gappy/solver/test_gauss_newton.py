import numpy as np
import pytest
from scipy import optimize

from gappy import Tracker
from gappy.decoders import outputs
from gappy.kernels.algebra import limit, nearest, product, transform
from gappy.solver.filter import Filter
from gappy.solver.gauss_newton import doubt_at, fit
from gappy.solver.search import around
from gappy.solver.state import Belief, Settings

RANDOM = np.random.default_rng(0)


def covariance(size):
    root = RANDOM.normal(size=(size, size))
    return root @ root.T + np.eye(size)


def solve(process, prior, readings, variance, weights=None):
    weights = np.empty((len(readings), 0)) if weights is None else weights
    given = process.net, process.atlas, weights, np.empty((0, 0))
    return fit(*given, prior, readings, variance, np.zeros((2, len(readings))))


def test_small_matrix_kernels_match_numpy():
    matrix, whole, added = RANDOM.normal(size=(4, 4)), covariance(6), covariance(4)
    np.testing.assert_allclose(product(matrix, whole), matrix @ whole[:4])
    full, moved = np.eye(6), whole.copy()
    full[:4, :4] = matrix
    transform(matrix, moved, added)
    np.testing.assert_allclose(moved, full @ whole @ full.T + np.pad(added, (0, 2)))
    scale = np.where(np.arange(6) == 2, (0.5 / moved[2, 2]) ** 0.5, 1)
    expected = moved * np.outer(scale, scale)
    limit(moved, 2, 0.5)
    np.testing.assert_allclose(moved, expected)


@pytest.mark.parametrize("count", [1, 7, 1000])
def test_the_nearest_column_is_found(count):
    columns, point = RANDOM.normal(size=(3, count)), RANDOM.normal(size=4)
    assert nearest(columns, point) == np.argmin(((columns.T - point[:3]) ** 2).sum(axis=1))
    assert nearest(columns, np.full(4, np.nan)) in range(count)


def test_a_linear_fit_is_the_kalman_update(plant):
    process, weights = Tracker(plant.model("pod"), plant.sensors).process, RANDOM.random((12, 3))
    prior = Belief(RANDOM.normal(size=14), covariance(14))
    readings, variance = RANDOM.normal(size=12), np.append(RANDOM.uniform(0.1, 1, 11), np.inf)
    stack = outputs(process.net, prior.mean[:10], 11)[:, :11]
    h = np.column_stack([stack[1:].T, np.zeros(11), weights[:11]])
    innovation = readings[:11] - stack[0] - weights[:11] @ prior.mean[11:]
    spread = h @ prior.covariance @ h.T + np.diag(variance[:11])
    gain = prior.covariance @ h.T @ np.linalg.inv(spread)
    after = (np.eye(14) - gain @ h) @ prior.covariance

    result = solve(process, prior, readings, variance, weights)
    np.testing.assert_allclose(result.mean, prior.mean + gain @ innovation)
    np.testing.assert_allclose(result.covariance, after, atol=1e-9)
    assert result.cost == pytest.approx(innovation @ np.linalg.solve(spread, innovation))
    assert result.score == pytest.approx(result.cost + np.linalg.slogdet(spread)[1])
    assert doubt_at(result.slopes, result.covariance, 3) == pytest.approx(h[3] @ after @ h[3])


def test_a_curved_fit_reaches_scipys_minimum(plant):
    process = Tracker(plant.model(), plant.sensors).process
    readings = outputs(process.net, np.array([0.45, 0.3, -0.2]), 1)[0] + RANDOM.normal(0, 1e-3, 12)
    prior = Belief(np.array([0.4, 0.0, 0.0, 1.0]), np.eye(4))

    def residuals(z):
        return np.append((readings - outputs(process.net, z, 1)[0]) / 1e-3, z - prior.mean[:3])

    best = optimize.least_squares(residuals, prior.mean[:3])
    result = solve(process, prior, readings, np.full(12, 1e-6))
    np.testing.assert_allclose(result.cost, 2 * best.cost, rtol=0.01)


def test_a_fit_never_ends_worse_than_it_began_nor_out_of_bounds(plant):
    process = Tracker(plant.model(), plant.sensors).process
    own, atlas = Filter(process, Settings(), process.blank()), process.atlas
    for anchor in atlas.anchors.T[:50]:
        prior, readings = around(own, Belief(*own.memory[:2]), anchor), RANDOM.normal(0, 5, 12)
        before = np.sum((readings - outputs(process.net, prior.mean[:3], 1)[0]) ** 2) / 1e-6
        result = solve(process, prior, readings, np.full(12, 1e-6))
        assert result.cost <= before * (1 + 1e-12)
        assert (atlas.low <= result.mean[:3]).all()
        assert (result.mean[:3] <= atlas.high).all()
