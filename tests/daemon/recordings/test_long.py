"""Tables with a row for each reading."""

import numpy as np
import pytest

from gappy import InputError
from gappy.solver.state import Health
from gappy_daemon.recordings.describing import describe
from gappy_daemon.recordings.source import NO_HINTS
from tests.support.site import open_store

READINGS = [("a", 0, 20.5), ("a", 1, 21.5), ("b", 0, 7), ("b", 1, None)]


def table(header, row, good="", bad="", missing="0"):
    rows = (
        row.format(tag=tag, s=s, v=missing if v is None else v, q=bad if v is None else good)
        for tag, s, v in READINGS
    )
    return "\n".join([header, *rows]) + "\n"


AT = "2026-03-14T09:00:0{s}Z"
INFLUX = "#datatype,string,long,dateTime:RFC3339\n,result,table,_start,_time,_value,_field,probe"
ALIKE = {
    "words": table("tag,time,value,quality", f"{{tag}},{AT},{{v}},{{q}}", "Good", "Bad"),
    "OPC": table("Time;Item;Value;Quality", f"{AT};{{tag}};{{v}};{{q}}", 192, 24),
    "PI": table("tag,time,value,status", f"\\\\pi\\{{tag}},{AT},{{v}},0", missing="I/O Timeout"),
    "Wonderware": table("DateTime,TagName,Value,Quality", f"{AT},{{tag}},{{v}},{{q}}", 0, 1),
    "Wonderware's detail": table(
        "DateTime,TagName,Value,Quality,QualityDetail", f"{AT},{{tag}},{{v}},0,{{q}}", 192, 24
    ),
    "Ignition": table(
        "tagpath,intvalue,floatvalue,dataintegrity,t_stamp",
        "hall/{tag},NULL,{v},{q},177347880{s}000",
        192,
        0,
    ),
    "WinCC": table(
        '"VarName";"TimeString";"VarValue";"Validity";"Time_ms"',
        '"{tag}";"14.03.2026 09:00:0{s}";{v};{q};4609537500{s}',
        1,
        0,
    ),
    "Home Assistant": table(
        "entity_id,state,last_changed", f"sensor.{{tag}},{{v}},{AT}", missing="unavailable"
    ),
    "InfluxDB": table(INFLUX, f",,0,2026-01-01T00:00:00Z,{AT},{{v}},temp,{{tag}}", missing=""),
    "InfluxDB 1": table(
        "name,tags,time,temp", 'rig,"room=hall,probe={tag}",177347880{s}000000000,{v}', missing=""
    ),
    "other words": table("Zeit,Fühler,Temperatur", f"{AT},{{tag}},{{v}}", missing="NaN"),
}


@pytest.mark.parametrize("name", ALIKE)
def test_readings_sorted_by_tag_become_frames(read, name):
    found = read(ALIKE[name])
    assert (found.seconds, found.values, found.skipped) == ([0, 1], [[20.5, 7], [21.5, None]], 0)


def test_a_long_table_is_described_by_its_series(tmp_path):
    (tmp_path / "log").write_text(ALIKE["words"])
    facts = describe(tmp_path / "log", NO_HINTS)
    assert (facts["first_values"], facts["rows"], facts["step_seconds"]) == (
        {"a": 20.5, "b": 7},
        4,
        1,
    )


def test_a_tag_with_two_fields_needs_its_column(read):
    later = ",result,table,_time,_value,_field,room,probe\n,,2,2026-03-14T09:00:00Z,55,rh,hall,a\n"
    text = f"{ALIKE['InfluxDB']}\n#datatype,string\n{later}"
    with pytest.raises(InputError, match="'temp a' and 'rh a hall'"):
        read(text)
    assert read(text, "column", "a rh", "").values[0] == [55, 7]


def test_a_quality_of_mostly_zeros_is_refused(read):
    with pytest.raises(InputError, match="rename the column to status"):
        read(table("tag,time,value,quality", f"{{tag}},{AT},{{v}},{{q}}", 0, 1))


def test_each_tag_passes_the_repeated_hour_by_itself(read):
    rows = (f"{t},2026-10-25 0{hour}:00,1\n" for hour in (0, 1, 2, 2, 3) for t in "ab")
    found = read("tag,time,value\n" + "".join(rows), settings={"timezone": "Europe/Berlin"})
    assert np.diff(found.seconds).tolist() == [3600] * 4


APART = "tag,time,value\nb,0.25,7\nb,2.25,9\na,0,1\na,1,2\na,2,3\n"


def test_readings_at_their_own_instants_are_gathered(read):
    found = read(APART)
    assert (found.seconds, found.values) == ([0, 1, 2], [[1, 7], [2, None], [3, 9]])
    found = read(APART, settings={"hold": 5})
    assert (found.values[1], found.held) == ([2, 7], [None, [False, True], None])
    found = read(APART, settings={"frame_period": 2})
    assert (found.seconds, found.values) == ([0, 2], [[2, 7], [3, 9]])


def test_a_stream_of_devices_stores_a_long_table_once_and_marks_what_is_held(cli, site):
    (site.folder / "two.csv").write_text("id,x,y,topic\na,0.3,0.5,a\nb,0.9,0.5,b\n")
    (site.folder / "log").write_text(APART.replace(",7", ",0.5"))
    config = site.config(sensors="two.csv", topic=None, frame_period=1, hold=5, screening=False)
    for frames in (3, 0):
        assert f"Stored {frames}" in cli("replay", site.folder / "log", "--config", config).out
    store = open_store(site.store)
    assert store.readings.values.tolist() == [[1, 0.5], [2, 0.5], [3, 9]]
    assert (store.health.values[:, 1] == Health.HELD).tolist() == [False, True, False]
