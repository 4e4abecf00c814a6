import numpy as np
import pytest
from scipy.spatial.distance import pdist

import gappy
from gappy_training.measuring import measure
from gappy_training.placement.sopt import s_value
from gappy_training.placement.spread import latin_hypercube

METHODS = ["best", "uniform", "lhs", "deim", "sopt"]


@pytest.fixture
def place(cli, plant, tmp_path):
    def run(*options, decoder="trajectory"):
        cli("place", plant.model_file(decoder), "--out", tmp_path / "s.csv", "--force", *options)
        sensors = gappy.read_sensors(tmp_path / "s.csv")
        return sensors, sensors.positions(plant.model().geometry)

    return run


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("region", ["interior", "boundary"])
@pytest.mark.parametrize("decoder", ["pod", "trajectory"])
def test_each_method_gives_distinct_sensors_in_its_region(place, method, region, decoder):
    _, positions = place("--method", method, "--region", region, "--count", "9", decoder=decoder)
    on_edge = np.isin(positions[:, 0], [0, 1.2]) | np.isin(positions[:, 1], [0, 1])
    assert len(np.unique(positions, axis=0)) == 9
    assert (on_edge == (region == "boundary")).all()


def test_best_beats_the_papers_placements_under_noise(place, plant):
    def error(method):
        tracker = gappy.Tracker(plant.model(), place("--method", method)[0], 0.005, tracking=False)
        return measure(tracker, plant.unseen, 0.005).error_percent

    assert min(METHODS, key=error) == "best"


def test_best_keeps_installed_sensors_boxes_and_distances(place, tmp_path):
    (tmp_path / "old.csv").write_text("id;x;y;scale\ns02;0,31;0,52;2,5\n")
    limits = "--within", "x=0:0.9", "--avoid", "x=0.5:0.7,y=0:1", "--min-distance", "0.2"
    sensors, positions = place("--installed", tmp_path / "old.csv", "--count", "6", *limits)
    assert sensors.ids == ("s02", "s01", "s03", "s04", "s05", "s06")
    assert (positions[0].tolist(), sensors.numbers("scale")[0]) == ([0.31, 0.52], 2.5)
    assert pdist(positions).min() >= 0.2
    assert ((positions[:, 0] < 0.5) | (np.abs(positions[:, 0] - 0.8) <= 0.1)).all()


def test_the_printed_error_falls_with_the_count_and_is_about_right(cli, plant, tmp_path):
    options = "--out", tmp_path / "s.csv", "--noise-std", "0.005", "--plot", tmp_path / "s.png"
    lines = cli("place", plant.model_file("trajectory"), *options).out.splitlines()
    errors = [float(line.split("|")[2]) for line in lines if line[2:3].isdigit()]
    assert errors == sorted(errors, reverse=True)
    sensors = gappy.read_sensors(tmp_path / "s.csv")
    measured = measure(
        gappy.Tracker(plant.model(), sensors, 0.005, tracking=False), plant.unseen, 0.005
    )
    assert errors[11] == pytest.approx(measured.rms_error, rel=0.4)
    assert (tmp_path / "s.png").read_bytes().startswith(b"\x89PNG")


def test_an_impossible_distance_is_refused(cli, plant, tmp_path):
    options = "--out", tmp_path / "s.csv", "--min-distance", "1"
    assert "lower --min-distance" in cli("place", plant.model_file("pod"), *options, code=2).err


def test_a_latin_hypercube_has_one_sensor_in_each_stripe():
    positions = np.mgrid[0:1:1001j, 0:1:1001j].reshape(2, -1).T
    chosen = positions[latin_hypercube(positions, 7, False, seed=0)]
    assert np.sort((7 * chosen).astype(int), axis=0).T.tolist() == [list(range(7))] * 2


def test_s_follows_its_definition():
    rows = np.random.default_rng(0).normal(size=(12, 4))
    defined = np.sqrt(np.linalg.det(rows.T @ rows)) / np.linalg.norm(rows, axis=0).prod()
    assert s_value(rows) == pytest.approx(defined**0.25)
