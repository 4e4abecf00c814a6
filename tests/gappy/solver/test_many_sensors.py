"""The shortcuts that keep the cost in proportion to the number of sensors."""

from dataclasses import replace

import numpy as np
import pytest

from gappy import Health, Sensors, Tracker
from gappy.formats import memory
from gappy.solver import offsets, tracking

NOISE, COUNT, ACCURACY = 0.005, 80, 0.04


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def tracker_of(plant, accuracy=0.0):
    model = plant.model()
    points = np.random.default_rng(0).choice(model.geometry.points, COUNT, replace=False)
    sensors = Sensors.on(model, points)
    columns = sensors.columns | {"accuracy": COUNT * [str(accuracy)]}
    return Tracker(model, replace(sensors, columns=columns), NOISE)


def readings_of(plant, accuracy=0.0):
    random, sampling = np.random.default_rng(1), tracker_of(plant).gauges.sampling
    exact = plant.truth[0].reshape(101, -1) @ sampling.T
    return random.normal(exact, NOISE) + random.normal(0, accuracy / 2, COUNT)


@pytest.fixture
def whole(plant, monkeypatch):
    """It has every offset in its belief."""
    with monkeypatch.context() as patch:
        patch.setattr(offsets, "_MOST_PATTERNS", COUNT)
        return tracker_of(plant, ACCURACY)


def test_patterns_of_offsets_do_as_well_as_a_belief_over_all(plant, whole):
    readings, split = readings_of(plant, ACCURACY), tracker_of(plant, ACCURACY)
    assert len(split.process.blank().mean) < len(whole.process.blank().mean) - COUNT / 2
    found, best = split.update_many(readings), whole.update_many(readings)
    misses = [rms(split.fields(each) - plant.truth[0]) for each in (found, best)]
    assert misses[0] < 1.1 * misses[1]
    assert rms(found.error[20:]) == pytest.approx(rms(best.error[20:]), rel=0.15)
    assert not any(each.any() for each in (found.status, found.health, found.mismatch))


def test_many_offsets_go_on_bit_for_bit_unless_their_accuracy_has_changed(plant):
    readings, own = readings_of(plant, ACCURACY), tracker_of(plant, ACCURACY)
    own.update_many(readings[:50])
    assert tracker_of(plant, 2 * ACCURACY).restored(own.saved()).time is None
    again = tracker_of(plant, ACCURACY).restored(own.saved())
    np.testing.assert_array_equal(*(t.update_many(readings[50:]).latent for t in (own, again)))


def test_a_memory_with_every_offset_in_its_belief_is_taken_over(plant, whole):
    readings = readings_of(plant, ACCURACY)
    whole.update_many(readings[:50])
    parts, window = whole.saved(), whole._tracking.window
    filters = [part for first in (6, 13, 20) for part in parts[first : first + 6]]
    old = [memory._header(whole.process, 2), *parts[1:3], window.log[:50].tobytes(), *filters]
    split = tracker_of(plant, ACCURACY).restored(old)
    assert split.time == whole.time
    found, best = split.update_many(readings[50:]), whole.update_many(readings[50:])
    assert rms(split.fields(found) - whole.fields(best)) < 0.1 * NOISE
    assert rms(found.residual) == pytest.approx(rms(best.residual), rel=0.05)


def test_sensors_that_repeat_themselves_cost_no_replay_unless_they_are_stuck(plant, monkeypatch):
    replayed, unstuck = set(), tracking.unstuck
    monkeypatch.setattr(tracking, "unstuck", lambda w, row: replayed.add(row) or unstuck(w, row))
    readings = readings_of(plant)
    moves = np.ptp(readings[40:], axis=0)
    quiet, lively = np.argsort(moves)[:10], np.argmax(moves)
    readings[40:47, quiet] = readings[40:47, quiet].mean(axis=0)
    readings[40:, lively] = readings[40, lively]
    health = tracker_of(plant).update_many(readings).health
    assert health[-1, lively] == Health.STUCK
    assert not np.delete(health, lively, axis=1).any()
    assert replayed <= {lively}
