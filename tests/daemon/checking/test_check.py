import numpy as np
import pytest
from PIL import Image

import gappy
from gappy_daemon.checking import advise, check_store
from gappy_daemon.ingest.rows import solve
from tests.support import rod
from tests.support.site import RATE, START, open_store

FRAMES = 300


@pytest.fixture
def drawn(driven, tmp_path):
    return rod.site(tmp_path / "drawn", driven, as_built=False)


def store_of(site, readings, **settings):
    site.readings = lambda _: readings
    return site.replayed(site.payloads(len(readings)), **settings)


def real_error(site, store, report):
    misses = open_store(store).field.values - site.truth[: len(report.times)]
    return np.sqrt(np.mean(misses[np.isfinite(report.errors)] ** 2))


def test_a_trial_is_the_stores_tracker_without_that_sensor(rig):
    readings = rig.readings(100)
    store = store_of(rig, readings, noise_std=0.03, screening=False)
    trial = check_store(store)[0].trials[2]

    lines = rig.sensors_file.read_text().splitlines()
    (rig.folder / "fewer.csv").write_text("\n".join(lines[:3] + lines[4:]))
    fewer = gappy.read_sensors(rig.folder / "fewer.csv")
    tracker = gappy.Tracker(rig.model, fewer, 0.03, time_scale=RATE, screening=False)
    times = open_store(store).time.values.astype(int) / 10**9
    estimates = list(map(tracker.update, np.delete(readings, 2, axis=1), times))
    there = rig.sensors.sampling(rig.model.geometry)[[2]].toarray()[0]
    misses = readings[:, 2] - [there @ estimate.field for estimate in estimates]
    assert estimates[-1].mismatch > 0
    np.testing.assert_allclose(trial.misses[10:], misses[10:], atol=1e-4)
    stds = [there @ estimate.std for estimate in estimates[10:]]
    assert trial.std == pytest.approx(np.sqrt(np.mean(np.square(stds))), rel=0.05)


def test_a_plant_like_its_model_gets_no_warning(drawn):
    store = drawn.replayed(drawn.payloads(FRAMES))
    (report,) = check_store(store)
    (verdict,) = advise(report)
    assert "is honest" in verdict
    assert 0.5 < report.expected_error / real_error(drawn, store, report) < 2


def test_an_understated_error_is_found_and_rescaled(rig):
    store = rig.replayed(rig.payloads(FRAMES))
    (report,) = check_store(store)
    boastful = report._replace(
        trials=[trial._replace(stds=trial.stds / 6) for trial in report.trials],
        errors=report.errors / 6,
        solved_error=report.solved_error / 6,
    )
    assert "is honest" in advise(report)[0]
    assert "too confident" in advise(boastful)[0]
    assert 0.5 < boastful.expected_error / real_error(rig, store, report) < 2


def test_rows_without_the_discrepancy_answer_for_what_they_lack(rig, monkeypatch):
    def earlier(*arguments):
        rows = solve(*arguments)
        return rows._replace(reach=0 * rows.reach, mismatches=0 * rows.mismatches)

    for name in ("solve", "solve_sane"):
        monkeypatch.setattr(f"gappy_daemon.ingest.trackers.{name}", earlier)
    store = rig.replayed(rig.payloads(FRAMES))
    root = store / "zarr.json"
    root.write_text(root.read_text().replace('corrected": 0', f'corrected": {FRAMES}'))
    (report,) = check_store(store)
    assert report.expected_error == pytest.approx(real_error(rig, store, report), rel=0.3)
    assert "An earlier gappyd" in advise(report)[1]
    assert "is large" in advise(report)[-1]


def test_a_miscalibrated_sensor_is_named_with_its_bias(drawn):
    readings = drawn.readings(FRAMES)
    readings[:, 3] += 0.5
    (report,) = check_store(store_of(drawn, readings, screening=False))
    assert report.trials[3].bias == pytest.approx(0.5, abs=0.05)
    assert [line[:3] for line in advise(report) if "disagrees" in line] == ["s04"]


def test_missing_and_blamed_readings_are_counted_and_not_compared(drawn):
    readings = drawn.readings(FRAMES)
    readings[:, 0], readings[150:, 1] = np.nan, 85
    (report,) = check_store(store_of(drawn, readings))
    assert [trial.compared for trial in report.trials[:3]] == [0, 120, 270]
    assert report.trials[1].miss < 0.1
    assert {
        "s01 was missing from 100% of the frames.",
        "s02 was blamed in 50% of the frames: inspect it.",
    } <= set(advise(report))


def test_a_plant_that_drifts_from_its_model_asks_for_retraining(drawn, rig):
    share = np.linspace(-1, 2, FRAMES).clip(0)[:, None]
    readings = drawn.readings(FRAMES) + share * (rig.readings(FRAMES) - drawn.readings(FRAMES))
    said = " ".join(advise(*check_store(store_of(drawn, readings))))
    assert "The mismatch has grown" in said
    assert "Retrain" in said


def test_the_last_frames_of_a_span_are_checked(drawn):
    store = drawn.replayed(drawn.payloads(100))
    times = open_store(store).time.values.astype(int)
    np.testing.assert_array_equal(check_store(store, frames=40)[0].times, times[60:])
    (report,) = check_store(store, end=str(START + 0.2), frames=10, every=2)
    np.testing.assert_array_equal(report.times, times[33:53:2])
    assert "too few frames" in advise(report)[0]


def test_the_command_prints_a_table_and_draws(cli, drawn):
    store, out = drawn.replayed(drawn.payloads(100)), drawn.folder / "check.png"
    printed = cli("check", store, "--out", out).out
    rows = [line.split()[1] for line in printed.splitlines() if line.startswith("| s0")]
    assert rows == list(drawn.sensors.ids[:6])
    with Image.open(out) as image:
        assert len(image.convert("RGB").getcolors(1 << 24)) > 50
    assert "--force" in cli("check", store, "--out", out, code=2).err
    assert "too few frames" in cli("check", store, "--out", out, "--force", "--frames", 1).out


@pytest.mark.parametrize(
    ("count", "code", "said"), [(1, 2, "one sensor"), (2, 0, "too few sensors")]
)
def test_a_few_sensors_give_no_verdict(cli, drawn, count, code, said):
    lines = drawn.sensors_file.read_text().splitlines()
    (drawn.folder / "few.csv").write_text("\n".join(lines[: 1 + count] + lines[-2:]))
    drawn.sensors = gappy.read_sensors(drawn.folder / "few.csv")
    store = drawn.replayed(drawn.payloads(50), sensors="few.csv")
    assert said in "".join(cli("check", store, code=code))
