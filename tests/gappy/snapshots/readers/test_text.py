"""Snapshots in text: tables of points, COMSOL's spreadsheets, and cameras' matrices."""

import gzip

import numpy as np
import pandas as pd
import pytest

from gappy import InputError
from tests.support.fields import PLANE, TIMES, assert_heat, heat, opened

TABLES = {
    "ParaView": ('"T","Points:0","Points:1","Points:2"', "{T},{x},{y},0", None),
    "ParaView with times": ("TimeStep,Time,Points_0,Points_1,T", "7,{t},{x},{y},{T}", None),
    "Fluent": ("nodenumber,  x-coordinate,  y-coordinate, temperature", " {n}, {x}, {y}, {T}", "K"),
    "Fluent with spaces": (
        "cellnumber x-coordinate y-coordinate temperature",
        "{n} {x} {y} {T}",
        "K",
    ),
    "CFD-Post": ("[Name]\nPlane 1\n\n[Data]\nX [ m ], Y [ m ], T [ K ]", "{x}, {y}, {T}", "K"),
    "Ansys": ("Node Number\tX Location (m)\tY Location (m)\tT (°C)", "{n}\t{x}\t{y}\t{T}\t", "°C"),
    "OpenFOAM's raw": ("# T POINT_DATA 12\n# x y z T", "{x} {y} 0.1 {T}", None),
    "units and notes": ("zone;x;y;T\n;m;m;K", "top;{x};{y};{T}", "K"),
}


def table(folder, header, row, change=lambda text: text.encode()):
    for time in TIMES:
        order = np.random.default_rng(int(4 * time)).permutation(12)
        cells = ({"x": x, "y": y, "T": heat([(x, y)], time)[0]} for x, y in PLANE[order])
        rows = "".join(row.format(n=n, t=time, **own) + "\n" for n, own in enumerate(cells))
        (folder / f"plate-{time:.3f}").write_bytes(change(f"{header}\n{rows}"))
    return sorted(folder.iterdir())


@pytest.mark.parametrize("name", TABLES)
def test_a_table_for_each_step_may_have_its_rows_in_any_order(tmp_path, name):
    *form, units = TABLES[name]
    data = opened(*table(tmp_path, *form))
    assert (data.geometry.shape, data.attrs.get("units")) == ((3, 4), units)
    assert_heat(data)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(".", ",").replace("\n", "\r\n").encode("utf-16"),
        lambda text: gzip.compress(text.encode("utf-8-sig")),
    ],
    ids=["decimal commas", "gzipped"],
)
def test_a_table_may_be_saved_in_other_ways(tmp_path, change):
    assert_heat(opened(*table(tmp_path, "x;y;T", "{x};{y};{T}", change)))


def test_one_table_may_hold_all_steps_of_scattered_points(tmp_path):
    places = np.random.default_rng(0).random((9, 2))
    rows = [(*own, 1000 * time, heat([own], time)[0]) for own in places for time in TIMES]
    pd.DataFrame(rows, columns=["x_mm", "y_mm", "time (ms)", "T"]).to_csv(tmp_path / "a.csv")
    data = opened(tmp_path / "a.csv")
    assert (data.geometry.is_grid, data.geometry.coordinates["x"].attrs) == (False, {"units": "mm"})
    assert_heat(data)


@pytest.mark.parametrize(
    ("change", "said"),
    [
        (lambda text: text.replace("x,y,T", "x,y,z,T"), "line 2 has 3 cells, where 4"),
        (lambda text: text.replace("x,y,T", "x,T"), "line 2 has 3 cells, where 2"),
        (lambda text: text[: text.rindex("\n", 0, -1)], "has 11 points.*cut off"),
        (lambda text: text + "0,0,1+2i\n", r"line 14: '1\+2i' is not a real number"),
        (lambda text: text + "#DIV/0!,0,1\n", "'#DIV/0!' is not a real number"),
        (lambda text: text.replace("1.5,", "1.6,"), "have moved"),
    ],
    ids=range(6),
)
def test_a_table_that_does_not_line_up_is_refused(tmp_path, change, said):
    files = table(tmp_path, "x,y,T", "{x},{y},{T}")
    files[-1].write_text(change(files[-1].read_text()))
    with pytest.raises(InputError, match=said):
        opened(*files)


def comsol(path, headings, columns, separator="   ", nodes=12):
    facts = {"Model": "a.mph", "Dimension": 2, "Nodes": nodes, "Expressions": len(headings)}
    lines = [f"% {n}{':' if separator != ',' else ''}{separator}{v}" for n, v in facts.items()]
    lines.append("% " + separator.join(["x", "y", *headings]))
    lines += [separator.join(map(str, row)) for row in np.column_stack([PLANE, *columns])]
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("separator", [" ", "    ", ",", "\t"])
def test_comsol_gives_a_run_for_each_parameter_of_a_sweep(tmp_path, separator):
    steps = [(power, time) for power in (10, 20) for time in TIMES]
    names = ("T (K)", "ht.kxx (W/(m*K))")
    headings = [f"{name} @ t={time:g}, P0={power}" for power, time in steps for name in names]
    columns = [own for _, time in steps for own in (heat(PLANE, time), np.ones(12))]
    path = comsol(tmp_path / "a.txt", headings, columns, separator)
    data = opened(path, variable="T")
    assert ([run.describe() for run in data.runs], data.attrs) == (
        ["P0=10", "P0=20"],
        {"units": "K"},
    )
    assert_heat(data, run=1)
    assert opened(path, variable="ht.kxx").attrs == {"units": "W/(m*K)"}


def test_comsols_stationary_sweep_gives_cases(tmp_path):
    headings = [f"T (degC) @ {n + 1}: h={value} W/(m^2*K)" for n, value in enumerate(TIMES)]
    (run,) = opened(comsol(tmp_path / "a", headings, [heat(PLANE, own) for own in TIMES])).runs
    assert (run.times, run.labels["h"].tolist()) == (None, TIMES)


def test_comsols_own_counts_show_what_is_cut_off(tmp_path):
    with pytest.raises(InputError, match="has 12 of its 20 rows"):
        opened(comsol(tmp_path / "a", ["T (K)"], [np.ones(12)], nodes=20))
    with pytest.raises(InputError, match="names 4 columns, and the first row has 3"):
        opened(comsol(tmp_path / "a", ["T (K)", "p (Pa)"], [np.ones(12)]))


PICTURE = np.arange(12).reshape(3, 4) + 20.25


def matrix(values, separator=",", end=""):
    return "".join(separator.join(map(str, row)) + end + "\n" for row in values)


@pytest.mark.parametrize(
    "spell",
    [
        matrix,
        lambda values: matrix(values, ";", ";").replace(".", ","),
        lambda values: "Filename = a.seq\nUnits = Temperature (C)\n\n" + matrix(values),
        lambda values: "File:,a.jpg\n\nFrame 1," + matrix(values).replace("\n", "\n,", 2),
        lambda values: pd.DataFrame(values).to_csv(),
        lambda values: pd.DataFrame(values).to_csv(index=False),
    ],
    ids=["plain", "Optris", "ResearchIR", "FLIR Tools", "pandas", "pandas without an index"],
)
def test_a_cameras_frames_are_a_grid_of_pixels(tmp_path, spell):
    for number in (8, 9, 10, 12):
        (tmp_path / f"frame{number}.csv").write_text(spell(PICTURE + number))
    data = opened(tmp_path, step=0.5)
    assert (data.geometry.shape, data.runs[0].times.tolist()) == ((3, 4), TIMES)
    np.testing.assert_array_equal(data.runs[0].read(), PICTURE.ravel() + np.c_[[8, 9, 10, 12]])


def test_a_dead_pixel_in_the_corner_does_not_make_the_edges_coordinates(tmp_path):
    (tmp_path / "a.csv").write_text(matrix(PICTURE).replace("20.25", "NaN"))
    assert opened(tmp_path / "a.csv").runs[0].read()[0].tolist() == PICTURE.ravel()[1:].tolist()


def test_points_without_a_header_do_not_pass_for_a_picture(tmp_path):
    (tmp_path / "a.csv").write_text(matrix(np.column_stack([PLANE, heat(PLANE, 1)])))
    with pytest.raises(InputError, match="add a header"):
        opened(tmp_path / "a.csv")
