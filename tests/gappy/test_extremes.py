from dataclasses import replace

import numpy as np
import pytest

import gappy
from gappy.decoders import Pod
from gappy.formats.sensors import Sensors
from gappy.geometry import Coordinate, Geometry
from gappy.solver.discrepancy import REACHES
from gappy.tracker import extremes
from gappy.tracker.extremes import Search, Searches
from gappy.tracker.narrowing import narrowed
from gappy.tracker.tiling import LEAF

RANDOM = np.random.default_rng(0)
ALONG = RANDOM.random(9001)
CLOUDS = {
    "a line": ALONG[:, None],
    "a slanted line": np.outer(ALONG, [1, 2, 3]),
    "a graded plane": RANDOM.random((20_000, 2)) ** 3,
    "a volume": RANDOM.random((9001, 3)),
    "less than a tile": RANDOM.random((7, 2)),
}
FIELDS = {
    "smooth": lambda waves: np.sin(waves),
    "with plateaus": lambda waves: np.sin(waves).clip(0.9) - 0.9,
    "with spikes": lambda waves: np.sin(waves) + 5 * (RANDOM.random(waves.shape) < 1e-3),
    "noise": lambda waves: RANDOM.normal(size=waves.shape),
}


def tracker_on(plant, positions, make_modes):
    model, axes = plant.model("pod"), tuple("xyz"[: positions.shape[1]])
    columns = zip(axes, positions.T, strict=True)
    coordinates = {axis: Coordinate(("node",), values) for axis, values in columns}
    geometry = Geometry(("node",), np.ones(len(positions), bool), coordinates, axes)
    modes = make_modes(RANDOM.normal(0, 3, (10, len(axes))) @ positions.T).astype(np.float32)
    zeros = np.zeros(len(positions), np.float32)
    parts = {"decoder": Pod(zeros + 3, modes), "error": zeros, "residual_basis": modes[:0]}
    model = replace(model, geometry=geometry, **parts)
    return gappy.Tracker(model, Sensors.on(model, np.arange(5)))


def some_frames(tracker, count=12):
    latents, reaches = tracker.model.some_latents(count), np.resize([0.0, *REACHES], count)
    return latents, RANDOM.normal(0, 0.1, (count, len(tracker.centres))), reaches


def search_of(tracker, points):
    return Search(tracker, tracker.model.decoder, tracker.model.variables[0], points)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize("cloud", CLOUDS)
def test_a_search_finds_the_extremes_of_the_whole_corrected_field(plant, cloud, field):
    tracker = tracker_on(plant, CLOUDS[cloud], FIELDS[field])
    frames, points = some_frames(tracker), np.arange(2, len(CLOUDS[cloud]))
    fields, search = tracker.values(*frames), search_of(tracker, points)
    for sign in (1.0, -1.0):
        values, places, _ = zip(*search.find(sign, *frames), strict=True)
        assert min(places) >= 2
        np.testing.assert_array_equal(values, fields[np.arange(len(fields)), places])
        best = sign * (sign * fields[:, points]).max(axis=1)
        np.testing.assert_allclose(values, best, atol=2e-7 * np.abs(fields).max(), rtol=0)


def test_most_tiles_of_a_smooth_field_are_never_opened(plant):
    tracker = tracker_on(plant, CLOUDS["a graded plane"], FIELDS["smooth"])
    frame, search = [own[:1] for own in some_frames(tracker)], search_of(tracker, np.arange(20_000))
    (found,), leaves, opened = search.find(1.0, *frame), search._modes.values, 0
    for leaf in leaves:  # one that is opened would show its raised mean
        leaf[:, -1] += 1000
        opened += search.find(1.0, *frame) != [found]
        leaf[:, -1] -= 1000
    assert 0 < opened < len(leaves) / 20


def test_lifts_raise_each_leaf_and_a_frame_that_is_not_finite_has_no_value(plant):
    tracker = tracker_on(plant, CLOUDS["a volume"], FIELDS["smooth"])
    frames, search = some_frames(tracker), search_of(tracker, np.arange(9001))
    order, shares = search.tiling.order, RANDOM.random(12)
    amounts = RANDOM.normal(0, 3, len(order) // LEAF)
    lifts = search.tiling.greatest(amounts)
    lifted = np.outer(shares, amounts.repeat(LEAF)) - tracker.values(*frames)[:, order]
    values, _, tiles = map(np.array, zip(*search.find(-1.0, *frames, lifts, shares), strict=True))
    np.testing.assert_allclose(shares * lifts[tiles] - values, lifted.max(axis=1), atol=1e-5)
    frames[0][0, 3], frames[1][1, 0] = np.nan, np.inf
    assert np.isnan([own[0] for own in search.find(1.0, *frames)[:3]]).tolist() == [1, 1, 0]


@pytest.mark.parametrize("decoder", ["pod", "trajectory", "modal", "sparse"])
def test_each_decoder_is_narrowed_and_those_with_a_basis_are_searched(plant, decoder, monkeypatch):
    tracker = gappy.Tracker(plant.model(decoder), plant.sensors)
    frames, points = some_frames(tracker), np.array([3, 40, 41, 200])
    fields = tracker.values(*frames)
    np.testing.assert_allclose(narrowed(tracker, points).values(*frames), fields[:, points], 1e-5)
    monkeypatch.setattr(extremes, "MOST_DECODED", 100)
    search = Searches(tracker).over(tracker.model.variables[0])
    assert (search is None) == (decoder == "sparse")
    if search:
        assert [own[0] for own in search.find(1.0, *frames)] == fields.max(axis=1).tolist()


def test_a_narrowed_tracker_solves_as_the_whole_one_does(rig):
    first, second = (gappy.Tracker(rig.model, rig.sensors, rig.noise_std) for _ in range(2))
    found = narrowed(first, np.array([4])).update_many(rig.readings(150))
    whole = second.update_many(rig.readings(150))
    assert whole.reach.any()
    np.testing.assert_array_equal(found.mismatches, whole.mismatches)
    np.testing.assert_array_equal(found.errors, whole.errors)
