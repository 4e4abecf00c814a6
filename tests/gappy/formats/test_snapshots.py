import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gappy import InputError
from gappy.formats.snapshots import Selection, open_snapshots
from tests.support import plume

VALUES = np.random.default_rng(0).normal(size=(6, 3, 4))


def opened(tmp_path, *datasets, like=None, **selection):
    paths = [tmp_path / f"{number}.nc" for number in range(len(datasets))]
    for dataset, path in zip(datasets, paths, strict=True):
        dataset.to_netcdf(path)
    return open_snapshots(paths, Selection(**selection), like)


def weather():
    coords = {
        "time": pd.date_range("2026-01-01", periods=6, freq="h"),
        "lat": ("lat", [52.0, 51, 50], {"units": "degrees_north"}),
        "lon": [0.0, 1, 2, 3],
    }
    return xr.Dataset({"t2m": (("time", "lat", "lon"), VALUES.copy(), {"units": "K"})}, coords)


def test_dimensions_may_come_in_any_order_with_calendar_time(tmp_path):
    data = opened(tmp_path, weather().transpose("lat", "time", "lon"))
    np.testing.assert_array_equal(data.runs[0].read(), VALUES.reshape(6, 12))
    assert (data.step, data.attrs, data.geometry.axes) == (3600, {"units": "K"}, ("lon", "lat"))
    assert data.geometry.positions[1].tolist() == [1, 52]


@pytest.mark.parametrize("fill", [np.nan, 9.96921e36])
def test_points_without_values_are_a_mask(tmp_path, fill):
    dataset = weather()
    dataset.t2m[:, 0, 1] = fill
    data = opened(tmp_path, dataset)
    np.testing.assert_array_equal(data.runs[0].read(), np.delete(VALUES.reshape(6, 12), 1, axis=1))
    assert np.argwhere(~data.geometry.valid).tolist() == [[0, 1]]


def test_files_that_follow_each_other_are_one_run(tmp_path):
    late = (
        weather().isel(time=slice(4, 6), lat=slice(None, None, -1)).transpose("lon", "lat", "time")
    )
    (run,) = opened(tmp_path, weather().isel(time=slice(4)), late).runs
    np.testing.assert_array_equal(run.read(), VALUES.reshape(6, 12))
    assert run.times.tolist() == [3600 * hour for hour in range(6)]


def test_runs_may_differ_in_length_within_a_file_and_across_files(tmp_path):
    runs = plume.plume([1.0, 2.0, 3.0], [0.01] * 3, steps=9)
    runs.field[1, 6:] = np.nan
    data = opened(tmp_path, runs.isel(run=[0, 1]), runs.isel(run=2, time=slice(4)))
    assert [(len(run), run.labels["speed"][0]) for run in data.runs] == [(10, 1), (6, 2), (4, 3)]
    assert data.parameter_names == ["speed"]


def test_cases_on_a_mesh_need_no_time(tmp_path):
    nodes = {"x": ("node", [0.0, 1, 0, 1]), "y": ("node", [0.0, 0, 1, 1])}
    variables = {
        "p": (("case", "node"), VALUES[:, 0]),
        "tri": (("cell", "c"), [[1, 2, 3], [2, 3, 4]]),
    }
    data = opened(tmp_path, xr.Dataset(variables | nodes, {"re": ("case", np.arange(6.0))}))
    assert (data.step, data.parameter_names, data.geometry.is_grid) == (0, ["re"], False)
    assert data.geometry.cells.tolist() == [[0, 1, 2], [1, 2, 3]]


@pytest.mark.parametrize(
    ("shape", "selection", "dims", "runs"),
    [
        ((6, 12), {}, ("x",), 1),
        ((6, 3, 4), {}, ("y", "x"), 1),
        ((6, 3, 2, 2), {"time_dim": "0"}, ("z", "y", "x"), 1),
        ((2, 3, 3, 4), {"run_dim": "0"}, ("y", "x"), 2),
    ],
)
def test_npy_files_have_time_first(tmp_path, shape, selection, dims, runs):
    np.save(tmp_path / "a.npy", VALUES.reshape(shape))
    data = open_snapshots([tmp_path / "a.npy"], Selection(**selection))
    assert (data.geometry.dims, len(data.runs)) == (dims, runs)
    np.testing.assert_array_equal(np.concatenate(list(data.blocks())), VALUES.reshape(6, 12))


@pytest.mark.parametrize(
    ("dataset", "said", "remedy"),
    [
        (weather().assign(wind=weather().t2m), "--variable t2m or wind", {"variable": "wind"}),
        (xr.Dataset({"u": (("k", "i", "j"), VALUES)}), "one of k, i, j", {"time_dim": "k"}),
        (weather().expand_dims(trial=2), "whether trial counts runs", {"run_dim": "trial"}),
    ],
)
def test_an_ambiguity_lists_the_choices_and_an_option_settles_it(tmp_path, dataset, said, remedy):
    with pytest.raises(InputError, match=said):
        opened(tmp_path, dataset)
    assert opened(tmp_path, dataset, **remedy).geometry.shape == (3, 4)


def test_snapshots_on_other_points_than_the_models_are_refused(plant, tmp_path):
    with pytest.raises(InputError, match="must lie on the same points"):
        opened(tmp_path, weather(), like=plant.model())


@pytest.mark.parametrize("high_order", [False, True])
def test_a_series_that_mfem_wrote_for_paraview(tmp_path, high_order):
    import mfem.ser as mfem

    mesh = mfem.Mesh.MakeCartesian2D(3, 2, mfem.Element.QUADRILATERAL)
    elements = mfem.H1_FECollection(1, 2)
    space = mfem.FiniteElementSpace(mesh, elements)
    solution, series = mfem.GridFunction(space), mfem.ParaViewDataCollection("heat", mesh)
    series.SetPrefixPath(str(tmp_path))
    series.SetLevelsOfDetail(2)
    series.SetHighOrderOutput(high_order)
    series.RegisterField("temperature", solution)
    for step in range(3):
        solution.Assign(300 + step * np.array(mesh.GetVertexArray()) @ [1.0, 2.0])
        series.SetCycle(step)
        series.SetTime(0.5 * step)
        series.Save()

    data = open_snapshots([tmp_path / "heat/heat.pvd"])
    assert (data.variable, data.step, data.geometry.points) == ("temperature", 0.5, 7 * 5)
    sampled = data.geometry.sampling(np.array([[0.3, 0.6]]), ["a"]) @ data.runs[0].read().T
    np.testing.assert_allclose(sampled, [[300, 301.5, 303]])
    loose = open_snapshots(sorted(tmp_path.glob("heat/*/*.vtu"), reverse=True))
    np.testing.assert_array_equal(loose.runs[0].read(), data.runs[0].read())
