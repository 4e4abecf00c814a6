import numpy as np
import pytest

import gappy
from gappy import InputError
from tests.support.fields import TIMES, assert_heat, box, carrying, opened, written


@pytest.fixture
def study(tmp_path):
    for run in ("a", "b"):
        for time in TIMES:
            written(tmp_path / run / f"plate_{time}.vtu", carrying(box(cells=(2, 2, 1)), time))
    (tmp_path / "a.csv").write_text(
        "time (ms),heater (W),fan,room,by\n0,0,on,20,me\n1000,5,off,20,\n"
    )
    (tmp_path / "b.csv").write_text("t;fan;heater;room\ns;-;W;-\n0;1;2,5;20\n0,4;;7;20\n")

    def table(text):
        (tmp_path / "runs.csv").write_text(text)
        return tmp_path / "runs.csv"

    return table


def test_a_table_gives_any_format_parameters_and_inputs(study):
    data = opened(study("run,path,h (W/m2K),note,inputs\n1,a,5,old,a.csv\n2,b\\*.vtu,8,,b.csv\n"))
    assert [run.describe() for run in data.runs] == ["h=5", "h=8"]
    assert [own[:2] for own in data.inputs] == [("heater", "W"), ("fan", "")]
    assert data.runs[0].inputs.T.tolist() == [[0, 0, 5, 5], [1, 1, 0, 0]]
    assert data.runs[1].inputs.T.tolist() == [[2.5, 7, 7, 7], [1, 1, 1, 1]]
    assert_heat(data, run=1)


def test_a_parameter_may_be_named_as_an_input(study):
    data = opened(study(" path ; h ; power \na;5;0,5\nb;8;1,5\n"), inputs=["power"])
    assert (data.parameter_names, data.runs[1].inputs[:, 0].tolist()) == (["h"], [1.5] * 4)


def test_rows_of_one_snapshot_each_are_cases(study):
    (run,) = opened(study("file,h\n" + "".join(f"a/plate_{t}.vtu,{t}\n" for t in TIMES))).runs
    assert (run.times, run.labels["h"].tolist()) == (None, TIMES)
    np.testing.assert_allclose(run.read()[:, 0], np.add(TIMES, 293.15))


def test_a_model_is_trained_and_judged_on_a_table(study):
    table = study("path,inputs\na,a.csv\nb,b.csv\n")
    model = gappy.train(table, decoder="pod", latent=1, count=2)
    assert [own.name for own in model.inputs] == ["heater", "fan"]
    sensors = gappy.Sensors.at([[2, 0.5, 0.5]], "xyz").with_inputs(["heater", "fan"])
    assert len(gappy.evaluate(model, table, sensors=sensors)["runs"]) == 2


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("path,h\na,5\nc,8\n", {}, "line 3: there is no file 'c'"),
        ("path,h\na,5\nb,high\n", {}, "line 3: h is 'high'"),
        ("path,h\na,5\nb,\n", {}, "line 3: h is ''"),
        ("path,h\na,5,5\n", {}, "line 2 has more cells"),
        ("path,inputs\na,a.csv\n", {"inputs": ["heat"]}, "did you mean 'heater'"),
        ("path,inputs\na,runs.csv\n", {}, "no column for the time"),
    ],
)
def test_a_fault_in_the_table_is_named(study, text, options, said):
    with pytest.raises(InputError, match=said):
        opened(study(text), **options)
