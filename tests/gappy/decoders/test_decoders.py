"""Each compiled kernel against a NumPy twin, and each Jacobian against finite differences."""

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebval
from scipy import sparse, special
from scipy.interpolate import BSpline

from gappy.decoders import Modal, Pod, Sparse, Trajectory, outputs
from gappy.decoders.layers import ADDED, UNBIASED, dense, latent_stack, swish_layer, tiled

POINTS, MODES, SIZE = 150, 7, 3
RANDOM = np.random.default_rng(0)
MEAN = RANDOM.normal(size=POINTS).astype(np.float32)
BASIS = RANDOM.normal(size=(MODES, POINTS)).astype(np.float32)


def swish(values):
    return values * special.expit(values)


def layer(inputs, weights):
    return weights[0] + inputs @ weights[1:]


def pod():
    return Pod(MEAN, BASIS[:SIZE]), lambda z: MEAN + z @ BASIS[:SIZE]


def modal():
    shapes = [(1 + SIZE, 64), (65, 64), (65, MODES), (SIZE, MODES)]
    first, second, last, skip = (0.2 * RANDOM.normal(size=shape) for shape in shapes)

    def twin(z):
        return MEAN + (layer(swish(layer(swish(layer(z, first)), second)), last) + z @ skip) @ BASIS

    return Modal(MEAN, BASIS, first, second, last, skip), twin


def sparse_decoder():
    hidden = RANDOM.normal(size=(1 + SIZE, 333)).astype(np.float32)
    out = sparse.random_array((POINTS, 333), density=0.1, format="csr", dtype=np.float32, rng=0)
    decoder = Sparse(MEAN, hidden, out.data, out.indices, out.indptr)
    return decoder, lambda z: MEAN + out @ swish(layer(z, hidden))


def trajectory():
    powers = np.array([[0, 0], [1, 0], [0, 1], [2, 1], [0, 4]])
    controls = RANDOM.normal(size=(9, len(powers), MODES))
    spline = BSpline((np.arange(13) - 3) / 6, controls, 3)

    def twin(z):
        terms = [chebval(z[1], np.eye(5)[a]) * chebval(z[2], np.eye(5)[b]) for a, b in powers]
        return MEAN + terms @ spline(z[0]) @ BASIS

    return Trajectory(MEAN, BASIS, controls, powers, np.zeros(3), np.ones(3)), twin


@pytest.fixture(params=[pod, modal, sparse_decoder, trajectory])
def pair(request):
    return request.param()


def test_fields_match_the_numpy_twin(pair):
    decoder, twin = pair
    latents = RANDOM.uniform(0, 1, (20, SIZE))
    assert decoder.is_consistent()
    np.testing.assert_allclose(decoder.decode(latents), [twin(z) for z in latents], atol=3e-5)


def test_a_field_has_the_same_bits_in_any_batch(pair):
    latents = RANDOM.uniform(0, 1, (37, SIZE))
    alone = [pair[0].decode(latent[None])[0] for latent in latents]
    np.testing.assert_array_equal(pair[0].decode(latents), alone)


def test_jacobians_match_finite_differences(pair):
    decoder, twin = pair
    latent, sampling = (
        np.array([0.37, -0.4, 0.8]),
        sparse.random_array((12, POINTS), density=0.03, rng=1),
    )
    slopes = np.array([twin(latent + h) - twin(latent - h) for h in 1e-6 * np.eye(SIZE)]) / 2e-6
    np.testing.assert_allclose(decoder.jacobian(latent), slopes, atol=1e-4)
    stack = outputs(decoder.at(sampling.tocsr()), latent, 1 + SIZE)
    np.testing.assert_allclose(stack, np.vstack([twin(latent), slopes]) @ sampling.T, atol=1e-4)


def test_a_trajectory_goes_on_straight_beyond_its_end():
    decoder, _ = trajectory()
    end = np.array([1.0, 0.2, 0.3])
    beyond = decoder.decode(np.array([end, end + np.array([0.01, 0, 0])]))
    np.testing.assert_allclose(beyond[1] - beyond[0], 0.01 * decoder.jacobian(end)[0], atol=1e-5)


@pytest.mark.parametrize("width", [1, 63, 64, 65, 200])
def test_dense_fills_any_width_and_no_more(width):
    inputs, weights = RANDOM.normal(size=(3, 5)).astype(np.float32), RANDOM.normal(size=(6, width))
    room = np.full((4, width), 7, np.float32)
    dense(inputs, tiled(weights[1:], weights[0]), 3, room[:3])
    np.testing.assert_allclose(room, [*layer(inputs, weights), [7] * width], atol=1e-5)


@pytest.mark.parametrize("width", [3, 16, 17, 64, 70])
def test_dense_adds_the_same_bits_as_it_writes_however_many_rows_there_are(width):
    inputs, weights = RANDOM.normal(size=(7, 5)).astype(np.float32), RANDOM.normal(size=(6, width))
    tiles, before = tiled(weights[1:], weights[0]), RANDOM.normal(size=(7, width)).astype("f4")
    alone, added = np.empty_like(before), before.copy()
    for row in range(7):
        dense(inputs[row : row + 1], tiles, UNBIASED, alone[row : row + 1])
    dense(inputs, tiles, ADDED, added)
    np.testing.assert_allclose(alone, inputs @ weights[1:], atol=1e-5)
    np.testing.assert_array_equal(added, before + alone)


def test_swish_is_exact_to_float32_over_its_whole_range():
    values = np.concatenate([np.linspace(-30, 30, 637), [-1e6, 0, 1e6]]).astype(np.float32)
    stack = swish_layer(latent_stack(np.ones(1), 1), tiled(values[None], 0 * values))
    np.testing.assert_allclose(stack[0], swish(values.astype(float)), rtol=3e-6, atol=1e-10)
