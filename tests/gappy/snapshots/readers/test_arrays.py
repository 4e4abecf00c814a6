"""MATLAB, HDF5, and the conventions of weather and ocean models."""

import h5py
import netCDF4
import numpy as np
import pytest
import xarray as xr
from scipy.io import savemat

from gappy import InputError
from tests.support.fields import PLANE, QUADS, TIMES, X, Y, assert_heat, heat, opened, sampled

LISTED = np.array([heat(PLANE, time) for time in [*TIMES, 3]])  # (5, 12)
FIELD, T = LISTED.reshape(5, 3, 4), np.array([*TIMES, 3])
MESHGRID = dict(zip("XY", np.meshgrid(X, Y), strict=True))

WORKSPACES = {
    "vectors": {"x": X[:, None], "y": Y, "t": T, "u": FIELD.transpose(2, 1, 0), "nu": 0.1},
    "a meshgrid": MESHGRID | {"time": T, "u": FIELD.transpose(1, 2, 0)},
    "nodes": {"x": PLANE[:, 0], "y": PLANE[:, 1], "tspan": T, "u": LISTED.T, "tri": QUADS + 1.0},
    "a table of nodes": {"X_star": PLANE, "t": T, "X": LISTED.T},
    "a struct": {"result": {"x": X, "y": Y, "t": T, "u": FIELD}},
}


def hdf5(path, members, is_matlab=False):
    def fill(group, members):
        for name, values in members.items():
            if isinstance(values, dict):
                fill(group.create_group(name), values)
            elif name.startswith("@"):
                group.attrs[name[1:]] = values
            else:
                group[name] = np.atleast_2d(values).T if is_matlab else values

    with h5py.File(path, "w", userblock_size=512 * is_matlab) as root:
        fill(root, members)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file" * is_matlab)
    return path


@pytest.mark.parametrize("name", WORKSPACES)
@pytest.mark.parametrize("version", [5, 7.3])
def test_matlabs_dimensions_follow_from_the_coordinates_beside_them(tmp_path, name, version):
    path = tmp_path / "a.mat"
    savemat(path, WORKSPACES[name]) if version == 5 else hdf5(path, WORKSPACES[name], True)
    data = opened(path)
    assert data.geometry.axes == ("x", "y")
    assert_heat(data, T)
    np.testing.assert_array_equal(
        data.runs[0][np.array([4, 0, 3])].read()[0], data.runs[0].read()[4]
    )


def test_dimensions_of_one_length_are_refused_until_they_are_named(tmp_path):
    savemat(tmp_path / "a.mat", {"x": X, "y": Y, "t": TIMES, "u": FIELD[:4].T})
    with pytest.raises(InputError, match=r"--dims \?,y,\?"):
        opened(tmp_path / "a.mat")
    assert_heat(opened(tmp_path / "a.mat", dims="x,y,t"))


def test_a_vector_in_matlab_has_components(tmp_path):
    savemat(tmp_path / "a.mat", {"X_star": PLANE, "t": T, "U": np.stack([LISTED.T, -LISTED.T], 1)})
    assert_heat(opened(tmp_path / "a.mat", variable="U_x"), T)


GRID = {"mesh": {"x": X, "y": Y}}
STEPS = list(zip((0, 5, 10, 15, 20), T, FIELD, strict=True))
GROUPS = {
    "by kind": GRID | {"time": T, "fields": {"u": FIELD}},
    "a group a step": GRID | {f"step_{n}": {"@time": t, "u": u} for n, t, u in STEPS},
    "all in each step": {f"{n}": {"t": t, "u": u, "x": X, "y": Y} for n, t, u in STEPS},
    "an array a step": GRID | {"times": T, "u": {f"{n}": u for n, _, u in STEPS}},
    "times as names": GRID | {f"t={t}": {"u": u} for _, t, u in STEPS},
}


@pytest.mark.parametrize("name", GROUPS)
def test_hdf5_may_keep_its_steps_in_groups(tmp_path, name):
    data = opened(hdf5(tmp_path / "a.h5", GROUPS[name]))
    assert data.variable == "u"
    assert_heat(data, T)


def test_hdf5_may_keep_each_run_in_a_group_with_its_parameters_and_inputs(tmp_path):
    runs = {f"{n:04}": {"@Re": 10.0 * n, "u": FIELD, "t": T, "fan": T + n} for n in (1, 2)}
    data = opened(hdf5(tmp_path / "a.h5", GRID | runs), inputs=["fan"])
    assert [run.describe() for run in data.runs] == ["Re=10", "Re=20"]
    assert data.runs[1].inputs[:, 0].tolist() == (T + 2).tolist()
    assert_heat(data, T, run=1)


def test_a_file_for_each_step_brings_its_time(tmp_path):
    for number, time, field in STEPS:
        np.savez(tmp_path / f"{number}.npz", x=X, y=Y, u=field, time=time, step=number)
    assert_heat(opened(tmp_path), T)


def test_netcdf_may_have_groups(tmp_path):
    root = xr.Dataset(coords={"time": T, "y": Y, "x": X})
    fields = xr.Dataset({"u": (("time", "y", "x"), FIELD)})
    xr.DataTree.from_dict({"/": root, "/fields": fields}).to_netcdf(tmp_path / "a.nc")
    assert_heat(opened(tmp_path / "a.nc", variable="fields/u"), T)


LON, LAT = 10 + MESHGRID["X"] + 0.3 * MESHGRID["Y"], 50 + MESHGRID["Y"] - 0.2 * MESHGRID["X"] ** 2
LAND = (MESHGRID["X"] + MESHGRID["Y"] < 0.6).astype(float)
WEATHER = np.array([heat(np.column_stack([LON.ravel(), LAT.ravel()]), t) for t in TIMES])
WEATHER = WEATHER.reshape(4, 3, 4)


def wrf(path, steps):
    with netCDF4.Dataset(path, "w", format="NETCDF3_64BIT_OFFSET") as file:
        sizes = {"Time": None, "DateStrLen": 19, "south_north": 3, "west_east": 4, "bottom_top": 2}
        for name, size in sizes.items():
            file.createDimension(name, size)
        dates = [list(f"2005-08-28_{int(6 * TIMES[n]):02}:00:00") for n in steps]
        file.createVariable("Times", "S1", ("Time", "DateStrLen"))[:] = dates
        maps = {"XLAT": LAT, "XLONG": LON, "LANDMASK": LAND, "T2": WEATHER}
        for name, values in (maps | {"SST": WEATHER * (1 - LAND)}).items():
            own = file.createVariable(name, "f8", ("Time", "south_north", "west_east"))
            own[:] = np.broadcast_to(values, WEATHER.shape)[steps]
        own = file.createVariable("T", "f8", ("Time", "bottom_top", "south_north", "west_east"))
        own[:] = np.stack([WEATHER, WEATHER + 3], 1)[steps]
    return path


@pytest.mark.parametrize("files", [[[0, 1, 2, 3]], [[2], [0], [1], [3]]])
@pytest.mark.parametrize(("variable", "points"), [("T2", 12), ("SST", 9), ("T", 24)])
def test_wrf_gives_its_dates_its_map_and_its_levels(tmp_path, files, variable, points):
    data = opened(*(wrf(tmp_path / f"wrfout{own[0]}", own) for own in files), variable=variable)
    assert (data.geometry.axes[:2], data.geometry.points) == (("XLONG", "XLAT"), points)
    assert_heat(data, stated=6 * 3600 * np.array(TIMES))


def test_a_mask_that_is_not_applied_is_mentioned_and_can_be_chosen(tmp_path, capsys):
    path = wrf(tmp_path / "wrfout", [0, 1])
    opened(path, variable="T2")
    assert "--mask LANDMASK=0" in capsys.readouterr().err
    assert opened(path, variable="T2", mask="LANDMASK").geometry.points == 3
    assert opened(path, variable="SST", mask="none").geometry.points == 12


def test_roms_gives_its_map_without_the_land(tmp_path):
    plane = ("eta_rho", "xi_rho")
    variables = {"lon_rho": (plane, LON), "lat_rho": (plane, LAT), "mask_rho": (plane, 1 - LAND)}
    variables["temp"] = (("ocean_time", *plane), WEATHER)
    variables["ocean_time"] = ("ocean_time", TIMES, {"units": "seconds since 0001-01-01 00:00:00"})
    xr.Dataset(variables).to_netcdf(tmp_path / "his.nc")
    data = opened(tmp_path / "his.nc")
    assert (data.geometry.axes, data.geometry.points) == (("lon_rho", "lat_rho"), 9)
    assert_heat(data)
    np.testing.assert_allclose(sampled(data, [11.3, 50.4]), heat([[11.3, 50.4]], 2))
    with pytest.raises(InputError, match="outside the domain"):
        sampled(data, [11.1, 49.72])  # within the hull, but below the curved edge


def test_the_parameters_of_a_zarr_without_a_list_of_its_arrays_have_one_order(tmp_path):
    labels = {name: ("run", [1.0, 2.0]) for name in "fbdeca"}
    runs = xr.Dataset({"u": (("run", "time", "y", "x"), [FIELD, FIELD])}, labels)
    runs.to_zarr(tmp_path / "a.zarr", consolidated=False)
    assert opened(tmp_path / "a.zarr").parameter_names == list("abcdef")
