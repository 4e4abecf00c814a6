"""Smoothing and forecasts, against the truth and against the textbook's formulas."""

from dataclasses import replace

import numpy as np
import pytest

import gappy
from gappy import InputError, Status
from gappy.dynamics import Law
from gappy.dynamics.law import change
from gappy.dynamics.members import changes
from tests.support import rod

RUN = rod.runs(1, 700, seed=5).isel(run=0)
TRUTH, TIMES = RUN.temperature.values, RUN.time.values
INPUTS = np.c_[RUN.heater, RUN.fan]


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture(scope="module")
def blind():
    """It knows no inputs, and its two sensors lie far from the heater."""
    model = gappy.train(rod.runs(4, 300).temperature, decoder="pod", latent=4)
    sensors = gappy.Sensors.at(rod.X[[19, 30], None], "x")
    readings = np.random.default_rng(0).normal(TRUTH[:, [19, 30]], rod.NOISE_STD)
    return gappy.Tracker(model, sensors, rod.NOISE_STD), readings


@pytest.fixture(scope="module")
def informed(driven):
    model, sensors = gappy.load(driven.model_file), gappy.read_sensors(driven.sensors_file)
    exact = (sensors.sampling(model.geometry) @ TRUTH.T).T
    readings = np.random.default_rng(0).normal(exact, rod.NOISE_STD)
    readings[:, sensors.input_rows(model)] = INPUTS
    return gappy.Tracker(model, sensors, rod.NOISE_STD), readings


def after(pair, frames):
    tracker = pair[0].fresh()
    tracker.update_many(pair[1][:frames], TIMES[:frames])
    return tracker


def test_hindsight_sees_what_reached_the_sensors_only_later(blind):
    tracker, readings = blind
    live, smooth = tracker.fresh().update_many(readings, TIMES), tracker.smooth(readings, TIMES)
    before, error = (rms(tracker.fields(own) - TRUTH) for own in (live, smooth))
    assert error < 0.6 * before
    assert 0.5 < error / rms(smooth.error) < 2
    assert tracker.time is None


def test_smoothing_equals_the_textbooks_over_several_stretches(blind):
    """The readings are drawn from the model itself, so that it is taken for exact."""
    tracker, random = blind[0], np.random.default_rng(3)
    model, law, process = tracker.model, tracker.model.law, tracker.process
    move, size = np.eye(4) + law.gradient[0].T, 4
    seen, offset = model.decoder.basis[:, [19, 30]].T, model.decoder.mean[[19, 30]]
    state, readings = np.zeros(size), []
    for shock in random.multivariate_normal(state, 0.5 * law.shock, 400):
        state = move @ state + law.velocity[0] + shock
        readings.append(random.normal(offset + seen @ state, 0.5 * rod.NOISE_STD))
    mean, covariance, steps = np.zeros(size), np.diag(model.atlas.spread), []
    for y in readings:
        gain = (
            covariance
            @ seen.T
            @ np.linalg.inv(seen @ covariance @ seen.T + np.diag(process.variance))
        )
        now = mean + gain @ (y - offset - seen @ mean), covariance - gain @ seen @ covariance
        mean, covariance = move @ now[0] + law.velocity[0], move @ now[1] @ move.T + law.shock
        steps.append((now[0], now[1] @ move.T @ np.linalg.inv(covariance), mean))
    expected = [steps[-1][0]]
    for filtered, gain, predicted in steps[-2::-1]:
        expected.insert(0, filtered + gain @ (expected[0] - predicted))
    found = tracker.smooth(readings)
    misses = tracker.fields(found)[20:] - model.decode(np.array(expected))[20:]
    assert rms(misses) < 0.05 * rms(found.error)


def test_smoothing_takes_frames_in_any_order_and_bridges_what_is_missing(informed):
    tracker, readings = informed[0], informed[1][:300].copy()
    readings[:3], readings[150:153, :6] = np.nan, np.nan
    order = np.random.default_rng(0).permutation(300)
    found, mixed = tracker.smooth(readings, TIMES[:300]), tracker.smooth(readings[order], order)
    np.testing.assert_array_equal(mixed.latent, found.latent[order])
    assert np.flatnonzero(found.status).tolist() == [0, 1, 2, 150, 151, 152]
    assert rms(tracker.fields(found)[3:] - TRUTH[3:300]) < rod.NOISE_STD


def test_smoothing_in_blocks_is_the_same(blind):
    tracker, readings = blind
    blocks = [(readings[a:b], TIMES[a:b], None) for a, b in ((0, 1), (1, 290), (290, 300))]
    parts = [own.latent for own in tracker.smooth_blocks(blocks, {})]
    np.testing.assert_array_equal(np.vstack(parts), tracker.smooth(readings[:300]).latent)


def test_a_plan_is_followed_and_the_tracker_is_left_as_it_was(informed):
    tracker = after(informed, 200)
    saved, ahead = tracker.saved(), np.arange(61.0)
    plan = {"heater": (ahead, INPUTS[199:260, 0]), "fan": (ahead, INPUTS[199:260, 1])}
    found = tracker.forecast(ahead[1:], plan)
    assert rms(tracker.fields(found) - TRUTH[200:260]) < 0.02 * rms(TRUTH[200:260] - TRUTH[199])
    assert not found.status.any()
    np.testing.assert_allclose(tracker.forecast(60, plan).latent, found.latent[-1:], atol=0.01)
    assert tracker.saved() == saved


def test_without_a_plan_inputs_stay_and_their_doubt_grows(informed):
    tracker = after(informed, 200)
    unknown, known = (tracker.forecast([2, 10, 40], plan) for plan in (None, {}))
    np.testing.assert_allclose(tracker.fields(unknown), tracker.fields(known), atol=1e-3)
    assert (np.diff(unknown.error) > 0).all()
    assert unknown.error[-1] > 10 * known.error[-1]
    assert unknown.inputs[-1] == pytest.approx(INPUTS[199])


def test_the_error_of_a_forecast_is_honest_and_below_that_of_no_change(blind):
    tracker, readings = blind[0].fresh(), blind[1]
    ahead, found = np.array([1, 5, 30]), []
    for end in range(10, 660, 10):
        now = tracker.update_many(readings[end - 10 : end], TIMES[end - 10 : end])
        own, truth = tracker.forecast(ahead), TRUTH[end - 1 + ahead]
        misses = tracker.fields(own) - truth, tracker.fields(now)[-1] - truth
        found.append([*(np.mean(each**2, axis=1) for each in misses), own.error**2])
    real, still, claimed = np.mean(found, axis=0) ** 0.5
    assert (real < still).all()
    assert ((real / claimed > 0.5) & (real / claimed < 2)).all()


@pytest.mark.parametrize("plan", [None, {"heater": ([0, 3], [80, 10])}])
def test_an_ensemble_agrees_with_the_filter_where_the_law_is_linear(informed, plan):
    tracker, law = informed[0], informed[0].model.law
    idle = law._replace(centres=np.zeros((6, 1)), weights=np.zeros((1, 4))).packed()
    other = gappy.Tracker(replace(tracker.model, law=idle), tracker.sensors, rod.NOISE_STD)
    exact, sampled = (
        after((own, informed[1]), 200).forecast([2.5, 6], plan) for own in (tracker, other)
    )
    assert rms(tracker.fields(exact) - other.fields(sampled)) < 0.2 * exact.error[-1] + 1e-3
    np.testing.assert_allclose(sampled.error, exact.error, rtol=0.35)


def test_many_states_move_as_each_does():
    random = np.random.default_rng(0)
    shapes = [(2, 5), (5, 2), (5, 3, 2), (3, 4), (3,), (4, 2), (1, 2), (2, 2), (1,)]
    law, states = Law(*map(random.random, shapes)), random.random((9, 3))
    np.testing.assert_allclose(changes(law, states), [change(law, own)[0] for own in states])


@pytest.mark.parametrize("sampled", [True, False])
def test_a_curved_decoder_is_followed_and_says_when_it_leaves_its_training(plant, sampled):
    model, run = plant.model(), plant.unseen.runs[0]
    tracker = gappy.Tracker(model, plant.sensors, 0.001)
    fields = plant.truth[0].reshape(len(run), -1)
    tracker.update_many((plant.sensors.sampling(model.geometry) @ fields[:20].T).T, run.times[:20])
    found = tracker.forecast(
        [run.times[30] - run.times[19], 2 * run.times[-1], 200], sampled=sampled
    )
    assert rms(tracker.fields(found)[0].ravel() - fields[30]) < 0.1 * rms(fields[30] - fields[19])
    assert found.status.tolist() == [0, Status.UNLIKE_TRAINING, Status.UNLIKE_TRAINING]
    assert found.error[2] > 20 * found.error[0]


def test_a_forecast_inherits_the_doubts_of_its_frame_and_of_its_plan(informed):
    tracker = after(informed, 50)
    flags = tracker.forecast([1, 9], {"heater": ([5, 6], [500, 0])}).status
    assert flags.tolist() == [0, Status.INPUT_OUT_OF_RANGE]
    tracker.update(np.full(8, np.nan), 50.0)
    assert tracker.forecast(5).status.tolist() == [Status.TOO_FEW_READINGS]


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ((5, {"heatr": 1}), "did you mean 'heater'"),
        ((5, {"heater": 1e9}), "check its units"),
        ((5, {"heater": ([0, 1, 2], [1, 2])}), "a number, or times and values"),
        (([5, 4],), "ascending"),
        ((-1,), "ascending"),
    ],
)
def test_a_forecast_that_makes_no_sense_is_refused(informed, arguments, said):
    with pytest.raises(InputError, match=said):
        after(informed, 9).forecast(*arguments)


def test_a_forecast_needs_a_law_tracking_and_a_frame(informed):
    model, sensors = informed[0].model, informed[0].sensors
    for tracker, said in [
        (gappy.Tracker(replace(model, law=None), sensors), "no law"),
        (gappy.Tracker(model, sensors, tracking=False), "without tracking"),
        (informed[0], "needs a frame"),
    ]:
        with pytest.raises(InputError, match=said):
            tracker.forecast(5)


def test_evaluate_gives_the_figures_of_both(informed, blind):
    tracker = informed[0]
    figures = gappy.evaluate(tracker.model, RUN, sensors=tracker.sensors, noise=0.001, ahead=20)
    assert figures["ahead_seconds"] == 20
    assert figures["planned_rms_error"] < 0.02 * figures["persistence_rms_error"]
    assert 0.5 < figures["forecast_rms_error"] / figures["forecast_claimed_error"] < 2
    options = {"sensors": blind[0].sensors, "noise": 0.001, "smooth": True}
    figures = gappy.evaluate(blind[0].model, RUN.temperature, **options)
    assert figures["rms_error"] < 0.6 * figures["live_rms_error"]
