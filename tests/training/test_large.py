"""Fields with so many points that training reads them in strips and compares on a sample."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import gappy
from gappy.snapshots import Selection, open_snapshots
from gappy.snapshots.large import LARGE, copied, copy_of, sampled
from gappy_training.fitting.basis import decompose
from gappy_training.fitting.building import hold_out
from gappy_training.fitting.localisation import localised
from tests.support.plume import plume

SHAPE = (180, 190)


@pytest.fixture(scope="module")
def run():
    assert np.prod(SHAPE) > LARGE
    return plume([1.8], [0.01], SHAPE, steps=23).isel(run=0, drop=True) + np.float32(300)


def values_of(snapshots):
    return np.concatenate(list(snapshots.blocks()))


@pytest.mark.parametrize("center", [True, False])
def test_the_method_of_snapshots_gives_the_svd_of_any_part(run, center):
    seen, _ = hold_out(copied(open_snapshots([run])))
    assert copy_of(seen)
    basis = decompose(seen, 8, center)
    values = values_of(seen)
    centred = values - center * values.mean(axis=0)
    _, sizes, modes = np.linalg.svd(centred, full_matrices=False)
    count = len(basis.modes)
    assert count == min((sizes > 1e-7 * sizes[0]).sum(), 8)
    np.testing.assert_allclose(abs(basis.modes @ modes[:count].T), np.eye(count), atol=0.01)
    left_out = np.linalg.norm(values - basis.mean - basis.coefficients @ basis.modes)
    assert left_out < 1.1 * np.linalg.norm(sizes[count:])
    assert basis.energy == pytest.approx((sizes**2).sum())


@pytest.mark.parametrize("free", [10**12, 0])
def test_each_points_error_is_that_of_held_out_snapshots_with_or_without_room(
    run, monkeypatch, free
):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=free))
    model = gappy.train(run, decoder="pod", latent=3, count=3)
    values = run.field.values.reshape(24, -1).astype(float)

    def errors(seen, judged):
        mean = seen.mean(axis=0)
        modes = np.linalg.svd(seen - mean, full_matrices=False)[2][:3]
        return np.sqrt(np.mean((judged - mean - (judged - mean) @ modes.T @ modes) ** 2, axis=0))

    expected = np.maximum(errors(values[:18], values[18:]), errors(values, values))
    np.testing.assert_allclose(model.error, expected, atol=5e-5)


def test_a_sample_keeps_each_variables_places_and_a_change_at_a_single_point(run):
    spot = xr.zeros_like(run.field)
    spot[:, 77, 5] = np.arange(24) ** 3
    both = run.assign(spot=spot.where(run.x < 0.5))
    whole = open_snapshots([both], Selection.of(["field", "spot"], None, None))
    some = sampled(whole)
    assert 12_000 <= some.geometry.points < 12_030
    for own in some.variables:
        x, y = (xr.DataArray(column) for column in own.geometry.positions.T)
        expected = both[own.name].sel(x=x, y=y)
        np.testing.assert_allclose(own.values(values_of(some)), expected, atol=0.01)
    assert own.values(values_of(some)).max() == pytest.approx(23**3)


def test_a_curved_decoders_errors_are_those_of_a_fit_to_every_point(monkeypatch):
    runs = plume([1.6, 1.7, 1.8], [0.01] * 3, SHAPE, steps=7)
    found = gappy.train(runs, decoder="trajectory").error
    monkeypatch.setattr("gappy_training.fitting.building.LARGE", 10**6)
    exact = gappy.train(runs, decoder="trajectory").error
    np.testing.assert_allclose(found, exact, atol=0.03 * exact.max())


def test_localised_modes_from_a_sample_are_those_from_all_points(run, monkeypatch):
    snapshots = copied(open_snapshots([run]))
    arguments = decompose(snapshots, 4), snapshots.geometry.positions, 6
    monkeypatch.setattr("gappy_training.fitting.localisation.LARGE", 10**6)
    exact, variances = localised(*arguments)
    monkeypatch.setattr("gappy_training.fitting.localisation.LARGE", 3000)
    found, estimated = localised(*arguments)
    np.testing.assert_allclose(found.modes @ found.modes.T, np.eye(6), atol=1e-4)
    np.testing.assert_allclose(abs(found.modes @ exact.modes.T), np.eye(6), atol=0.05)
    np.testing.assert_allclose(estimated, variances, rtol=0.02)
