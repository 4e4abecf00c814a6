import gzip
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from gappy import InputError, read_sensors, write_sensors

PLAIN = "id,x,y,scale\nsüd,0.5,0.25,\ns02,1,0.125,2.5\n"


@pytest.mark.parametrize(
    "saved",
    [
        PLAIN.encode(),
        PLAIN.encode("utf-8-sig"),
        PLAIN.encode("utf-16"),
        PLAIN.encode("utf-16-le"),
        PLAIN.encode("cp1252"),
        PLAIN.replace("\n", "\r\n").encode(),
        PLAIN.replace("\n", "\r").encode(),
        PLAIN.replace(",", ";").replace(".", ",").encode(),
        PLAIN.replace(",", "\t").encode(),
        f"sep=,\nRig 7, north wall\n\n{PLAIN},,,\n\n".encode(),
        ' Y , ID ,X,Scale,notes\n"0,25", süd ,"0,5",,by the door\n"0,125",s02,1,"2,5"'.encode(),
        gzip.compress(PLAIN.encode()),
    ],
    ids=range(12),
)
def test_a_table_reads_the_same_however_it_was_saved(plant, tmp_path, saved):
    (tmp_path / "s.csv").write_bytes(saved)
    sensors = read_sensors(tmp_path / "s.csv")
    assert sensors.ids == ("süd", "s02")
    assert sensors.positions(plant.model().geometry).tolist() == [[0.5, 0.25], [1, 0.125]]
    assert sensors.numbers("scale").tolist() == [1, 2.5]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("", "no header row"),
        ("id,x,y\n", "lists no sensors"),
        ("id,x,y\na,0,0\nA,1,1\n", "line 3: 'A' is on line 2 too"),
        ("id,x,y\na,0,5,0,5\n", "line 2 has more cells"),
        ("id,x,y\na,zero,0\n", "x of sensor 'a' is 'zero'"),
        ("id,x,y\na,0,\n", "sensor 'a' has no y"),
        ("id,lon,lat\na,0,0\n", "no column 'x'"),
        ("id,x,y,ofset\na,0,0,1\n", "did you mean 'offset'"),
        ("id,x,y,min,max\na,0,0,2,1\n", "min must be below max"),
        ('id,x,y,max\na,0,0,"101,325"\n', "decimals or thousands"),
        ("id,x,y\na,9,0\n", "sensor 'a' at x=9, y=0 is outside"),
        ("id,x,y,topic\na,0,0,t/1\nb,1,1,\n", "sensor 'b': it needs a topic"),
    ],
)
def test_a_faulty_table_is_refused_with_the_cause(plant, tmp_path, text, said):
    (tmp_path / "s.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        read_sensors(tmp_path / "s.csv").sampling(plant.model().geometry)


def test_the_valid_range_applies_after_scale_and_offset(tmp_path):
    (tmp_path / "s.csv").write_text("id,x,scale,offset,min,max\na,0,0.1,273,250,320\nb,1,,,,\n")
    readings = read_sensors(tmp_path / "s.csv").calibrate(np.array([[215, 1e308], [850, np.inf]]))
    np.testing.assert_allclose(readings, [[294.5, 1e308], [np.nan, np.nan]])


def test_a_warning_stays_out_of_the_stdout_of_a_program_that_imports_gappy(tmp_path):
    (tmp_path / "s.csv").write_bytes("id,x\nsüd,1\n".encode("cp1252"))
    program = [sys.executable, "-c", "import gappy; gappy.read_sensors('s.csv')"]
    done = subprocess.run(program, cwd=tmp_path, capture_output=True, text=True, check=True)
    assert done.stdout == ""
    assert "Windows-1252" in done.stderr


def in_units(geometry, units):
    attrs = {"units": units} if units else {}
    coordinates = {name: replace(own, attrs=attrs) for name, own in geometry.coordinates.items()}
    return replace(geometry, coordinates=coordinates)


@pytest.mark.parametrize(
    "text",
    [
        "id,x,y,noise_std\n,mm,[cm],K\na,500,25,0.1\n",
        "id;x;y\nunit;mm;cm\na;500;25,0\n",
        "id,x (mm),Y [cm]\na,500,25\n",
        "id,x,y,x (mm)\na,0.5,0.25,about 3\n",
        "id,x,y,x (mm)\na,,0.25,500\n",
        'id,note,x,y\na,"by the\ndoor, left",0.5,0.25\n',
    ],
)
def test_positions_are_in_the_models_units_also_in_a_copy(plant, tmp_path, text):
    (tmp_path / "s.csv").write_text(text)
    write_sensors(read_sensors(tmp_path / "s.csv"), tmp_path / "copy.csv")
    for name in ("s.csv", "copy.csv"):
        positions = read_sensors(tmp_path / name).positions(in_units(plant.model().geometry, "m"))
        assert positions.tolist() == [[0.5, 0.25]]


def test_units_that_cannot_be_converted_are_not_passed_over(plant, tmp_path, capsys):
    (tmp_path / "s.csv").write_text("id,x,y\n,mm,mm\na,0.5,0.25\n")
    sensors, geometry = read_sensors(tmp_path / "s.csv"), plant.model().geometry
    assert sensors.positions(in_units(geometry, "")).tolist() == [[0.5, 0.25]]
    assert "x in mm is not converted" in capsys.readouterr().err
    with pytest.raises(InputError, match="cannot be converted to the model's degrees_east"):
        sensors.positions(in_units(geometry, "degrees_east"))
    (tmp_path / "s.csv").write_text("id,x,y,hold\n,m,m,min\na,0.5,0.25,5\n")
    with pytest.raises(InputError, match="hold in min; write it in seconds"):
        read_sensors(tmp_path / "s.csv")


def test_a_quote_that_never_closes_does_not_swallow_the_next_sensor(tmp_path):
    (tmp_path / "s.csv").write_text('id,x,note\na,0,"5 inch\nb,1,\n')
    assert read_sensors(tmp_path / "s.csv").ids == ("a", "b")
