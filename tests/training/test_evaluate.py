import json

import numpy as np
import pytest

import gappy
from tests.support.plume import unseen_runs


@pytest.fixture
def evaluate(cli, plant):
    def run(decoder, *options):
        files = plant.model_file(decoder), plant.test, "--sensors", plant.sensors_file
        return json.loads(cli("evaluate", *files, "--json", *options).out)

    return run


def sampled(plant):
    return plant.sensors.sampling(plant.model().geometry).toarray()


def test_the_error_is_that_of_the_python_tracker(evaluate, plant):
    errors = []
    for run in plant.truth:
        tracker, pairs = (
            gappy.Tracker(plant.model("pod"), plant.sensors),
            zip(run, unseen_runs().time.values, strict=True),
        )
        fields = [
            tracker.update(sampled(plant) @ field.ravel(), time).field for field, time in pairs
        ]
        errors.append(100 * np.linalg.norm(fields - run) / np.linalg.norm(run))
    result = evaluate("pod")
    assert [run["error_percent"] for run in result["runs"]] == pytest.approx(errors, rel=1e-4)
    assert result["error_percent"] == pytest.approx(np.mean(errors), rel=1e-4)
    assert result["projection_percent"] < result["error_percent"] < result["worst_frame_percent"]


def test_the_papers_pod_is_least_squares_around_the_first_field(evaluate, plant):
    basis, rows, errors = plant.model("pod").decoder.basis.T, sampled(plant), []
    for run in plant.truth.reshape(4, 101, -1):
        change = (run - run[0]).T
        miss = change - basis @ np.linalg.pinv(rows @ basis) @ rows @ change
        errors.append(100 * np.linalg.norm(miss) / np.linalg.norm(run))
    result = evaluate("pod", "--known-initial-state")
    assert result["error_percent"] == pytest.approx(np.mean(errors), rel=1e-3)


def test_a_known_initial_state_starts_a_curved_decoder_too(evaluate):
    assert evaluate("trajectory", "--known-initial-state")["error_percent"] < 0.01


def test_noise_is_a_share_of_the_largest_value(evaluate, plant):
    result = evaluate("trajectory", "--noise", "0.01")
    assert result["noise_std"] == pytest.approx(0.01 * plant.truth.max() / np.sqrt(3))
    assert 0.05 < result["error_percent"] < 0.6


def test_a_report_has_its_tables_and_figures(evaluate, tmp_path):
    evaluate("trajectory", "--report", tmp_path / "report")
    names = {"report.md", "runs.csv", "error_by_run.png", "error_by_time.png", "fields.png"}
    assert {path.name for path in (tmp_path / "report").iterdir()} == names
    assert len((tmp_path / "report/runs.csv").read_text().splitlines()) == 5
