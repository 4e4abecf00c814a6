from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from gappy_sensorsim.problems import PROBLEMS
from gappy_sensorsim.solve import parse_values

NODES = [353, 1271, 2176, 3214]
# At mu = 0.9 and the last step, from spectral and characteristic solutions.
LAST_VALUES = {
    "diffusion": [0.61626, 0.79122, 0.65427, 0.34234],
    "advection": [0.22563, 0.24568, 0.15802, 0.15715],
    "wave": [0.46617, -0.09117, 0.24702, 0.50975],
}


@pytest.mark.parametrize("problem", LAST_VALUES)
def test_mfem_agrees_with_independent_solutions(cli, tmp_path, problem):
    cli("solve", problem, "--mu", "0.9", "--out", tmp_path / "run.zarr")
    field = xr.open_zarr(tmp_path / "run.zarr").field
    assert (field.dims, field.mu.values.tolist()) == (("run", "time", "y", "x"), [0.9])
    assert field[0, -1].values.ravel()[NODES] == pytest.approx(LAST_VALUES[problem], abs=1e-3)


def test_twice_the_wave_speed_reaches_the_same_field_in_half_the_time():
    slow, fast = replace(PROBLEMS["wave-speed"], steps=200).solve([0.5, 1.0])
    np.testing.assert_allclose(slow[200], fast[100], atol=5e-3)  # the steps differ in size
    assert np.abs(slow[100] - fast[100]).max() > 0.1


def test_radial_diffusion_starts_as_printed_and_keeps_its_mean():
    problem = replace(PROBLEMS["diffusion-radial"], step=0.01, steps=100)  # to the same end
    (run,) = problem.solve([1.1])
    start = 0.5 * np.sin(1.1 * np.hypot(problem.axis, problem.axis[:, None])) + 0.5
    np.testing.assert_allclose(run[0], start, atol=2e-3)
    means = np.trapezoid(np.trapezoid(run[[0, -1]], problem.axis), problem.axis)
    assert means[1] == pytest.approx(means[0], abs=1e-4)
    assert run[-1].std() < 0.7 * run[0].std()


def test_a_range_includes_its_end():
    assert parse_values("0.8:1.2:0.2,0.93") == [0.8, 1.0, 1.2, 0.93]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("plate --mu 1", "the plate has no --mu"),
        ("plate --runs 0", "--runs is 0"),
        ("plate --seed -1", "--seed is -1"),
        ("plates", "did you mean 'plate'"),
        ("wake --mu 100,1000", "--mu 1000: the wake's Reynolds number must be from 60 to 200"),
        ("wake --runs 2", "--runs is for the plate"),
        ("wave", "wave needs --mu"),
        ("wave --mu 1 --runs 2", "--runs is for the plate"),
        ("wave --mu 1 --seed 0", "--seed is for the plate"),
        ("wave --mu 1 --as-built", "--as-built is for the plate"),
    ],
)
def test_options_that_do_not_fit_the_problem_are_refused(cli, tmp_path, arguments, message):
    assert message in cli("solve", *arguments.split(), "--out", tmp_path / "a.zarr", code=2).err
    assert not (tmp_path / "a.zarr").exists()
