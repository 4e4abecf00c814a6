"""Times are never invented or reordered in silence."""

import json

import numpy as np
import pytest
import xarray as xr

from gappy import InputError
from gappy.snapshots.numbering import numbered_runs
from tests.support.fields import PLANE, TIMES, X, Y, assert_heat, heat, opened

FIELD = np.array([heat(PLANE, time) for time in TIMES]).reshape(4, 3, 4)
PLATE = xr.Dataset({"T": (("time", "y", "x"), FIELD)}, {"x": X, "y": Y})


@pytest.mark.parametrize(
    "runs",
    [
        [{"a_0.vtu": 0, "a_0.25.vtu": 0.25, "a_0.5.vtu": 0.5, "a_1.vtu": 1, "a_10.vtu": 10}],
        [{"v2_5e-05.csv": 5e-5, "v2_0.001.csv": 0.001}],
        [{"t500ms.csv": 0.5, "t1s.csv": 1, "t1min.csv": 60}],
        [{"n20_t0p5": 0.5, "n40_t1p25": 1.25}],
        [{"a0.9.csv": 9, "a0.10.csv": 10, "a0.11.csv": 11}],
        [{"ir_2026-01-13_03-04-59.csv": 1768273499, "ir_2026-01-13_03-05-00.csv": 1768273500}],
        [{"r1_s0": 0, "r1_s5": 5, "r1_s10": 10}, {"r2_s0": 0, "r2_s5": 5}],
        [{"cold_1": 1, "cold_2": 2}, {"hot_1": 1, "hot_2": 2}],
        [{"first": 0, "step2": 1, "step10": 2}],
    ],
)
def test_names_give_runs_and_times(runs):
    names = sorted(name for run in runs for name in run)
    found = [zip(run.members, run.times, strict=True) for run in numbered_runs(names)]
    assert [[(names[n], t) for n, t in run] for run in found] == [[*run.items()] for run in runs]


def test_names_that_could_mean_two_orders_are_refused():
    with pytest.raises(InputError, match="cannot tell the order"):
        numbered_runs(["a_0_0", "a_0_25", "a_0_5", "a_0_75", "a_1_0"])


def test_a_file_without_times_says_so_and_takes_a_step(tmp_path, capsys):
    PLATE.to_netcdf(tmp_path / "a.nc")
    assert opened(tmp_path / "a.nc").step == 1
    assert "pass --step" in capsys.readouterr().err
    assert_heat(opened(tmp_path / "a.nc", step=0.25), stated=[0, 0.25, 0.5, 0.75])
    assert "pass --step" not in capsys.readouterr().err


def test_a_step_puts_lone_arrays_in_the_order_of_their_numbers(tmp_path):
    for number, name in enumerate((8, 9, 10, 12)):
        PLATE.isel(time=number).to_netcdf(tmp_path / f"{name}.nc")
    data = opened(tmp_path, time_dim="none", run_dim="none", step=0.5)
    assert data.parameter_names == []
    assert_heat(data)


def test_snapshots_out_of_order_are_sorted_with_a_warning(capsys):
    assert_heat(opened(PLATE.assign_coords(time=TIMES).isel(time=[0, 2, 1, 3])))
    assert "are sorted" in capsys.readouterr().err


def test_a_plain_variable_may_be_the_clock():
    assert_heat(opened(PLATE.rename(time="step").assign(time_ms=("step", np.multiply(TIMES, 1e3)))))


def test_info_shows_how_files_are_understood(tmp_path, cli):
    PLATE.assign(p=-PLATE["T"]).to_netcdf(tmp_path / "a.nc")
    facts = json.loads(cli("info", tmp_path / "a.nc", "--json", "--step", 2).out)
    assert facts["choose_with_variable"] == "T, p"
    assert (facts["times"], facts["first_times"]) == ("from --step", [0, 2, 4, 6])
    assert facts["first_values"] == [293.15] * 4 + [294.15]


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        ("id,x,y\n101,0,1\n", "sensor table"),
        ("id,x,y,T\n1,0,0,5\n2,0,1,6\n", "snapshots"),
        ("time,x,y,z\n0,1,2,3\n1,2,3,4\n", "recording"),
        ("# Probe 0 (0 0 0)\n# Probe 1 (0 1 0)\n# Time 0 1\n0 20 21\n1 20 21\n", "recording"),
    ],
    ids=range(4),
)
def test_info_tells_tables_apart(tmp_path, cli, text, kind):
    (tmp_path / "a").write_text(text)
    assert json.loads(cli("info", tmp_path / "a", "--json").out)["kind"] == kind
