"""Text with a column for each sensor."""

import pytest

from gappy import InputError
from gappy_daemon.recordings.dates import seconds_in
from gappy_daemon.recordings.describing import describe
from gappy_daemon.recordings.source import NO_HINTS

T0, T1 = "2026-03-14 09:00:00", "2026-03-14 09:00:01"
VALUES = [[20.5, 7], [21.5, 8]]
COMSOL = "% Model: rig.mph\n% Version:  COMSOL 6.2\n% Table: Probe Table 1\n"
HOBO = (
    '"Plot Title: tank"\n"#","Date Time, GMT+01:00","Temp, K (LGR S/N: 7, SEN S/N: 7, LBL: a)",'
    '"Temp, K (LGR S/N: 7, SEN S/N: 8, LBL: b)","Stopped (LGR S/N: 7)"\n'
    "1,03/14/26 10:00:00 AM,20.5,7\n2,03/14/26 10:00:01 AM,21.5,8\n"
)
ALIKE = {
    "# and spaces": "# run 7\n# time a b\n0 20.5 7\n1 21.5 8\n",
    "# and commas": "#time,a,b\n0,20.5,7\n1,21.5,8\n",
    "# and tabs": "#\ttime\ta\tb\n0\t20.5\t7\n1\t21.5\t8\n",
    "# as a column": "#\ttime\ta\tb\n5\t0\t20.5\t7\n6\t1\t21.5\t8\n",
    "# before a sensor": "# a,b,time\n20.5,7,0\n21.5,8,1\n",
    "tabs for alignment": "time\t\ta\t\tb\n0\t20.5\t7\n1\t21.5\t8\n",
    "R": '"time" "a" "b"\n"1" 0 20.5 7\n"2" 1 21.5 8\n',
    "row names": f"time,a,b\n0,{T0},20.5,7\n1,{T1},21.5,8\n",
    "pandas": f",when,a,b\n0,{T0},20.5,7\n1,{T1},21.5,8\n",
    "no heading for the time": f"a,b\n{T0},20.5,7\n{T1},21.5,8\n",
    "separators after rows": "time;a;b\n0;20,5;7;\n1;21,5;8;\n",
    "separators after the header": "time,a,b,\n0,20.5,7\n1,21.5,8\n",
    "units among spaces": "Time (ms) a (K) b [K]\n0 20.5 7\n1000 21.5 8\n",
    "headings with spaces": "Time  Room air  a  b\n0  3  20.5  7\n1  3  21.5  8\n",
    "date and clock": f"Date Time a b\n{T0} 20.5 7\n{T1} 21.5 8\n",
    "a row of units": "time,a,b\nms,K,K\n0,20.5,7\n1000,21.5,8\n",
    "a line break in a heading": 'time,"a\n(K)",b,note\n0,20.5,7,"door\n1,2,3"\n1,21.5,8,\n',
    "units in cells": f'sep=,\n"Time","a","b"\n{T0},20.5 K,+  7\n{T1},21.5 K,+  8\n',
    "a unit after an underscore": "run_time_ms,a,b\n0,20.5,7\n1000,21.5,8\n",
    "comma and space": "Scan, Time, a (K), Alarm a, b (K)\n1, 0, 20.5, 0, 7\n2, 1, 21.5, 0, 8\n",
    "a header of three rows": "Time,a,b\nTime,Heat,Heat\nms,K,K\n0,20.5,7\n1000,21.5,8\n",
    "tags above the times": "Tag,,,a,b\nUnit,,,K,K\nDate,Time,sec,,\n"
    "2026/03/14,09:00:00,0.0,20.5,7\n2026/03/14,09:00:01,0.0,21.5,8\n",
    "wide digits": "time,a\uff08K\uff09,b\n0,\uff12\uff10\uff0e\uff15,7\n1,21.5,8\n",
    "COMSOL's bare commas": "% Time (s),Heat (K), a,Heat (K), b\n0,20.5,7\n1,21.5,8\n",
    "calendar": "year,month,day,hour,min,sec,a,b\n2026,3,14,9,0,0,20.5,7\n2026,3,14,9,0,1,21.5,8\n",
    "newest first": f"time,a,b\n{T1},21.5,8\n{T0},20.5,7\n",
    "a time for each channel": f"a (Time stamp),a (K),b (Time stamp),b (K)\n{T0},20.5,{T0}.1,7\n"
    f"{T1},21.5,{T1}.1,8\n",
    "HOBO": HOBO + "3,03/14/26 10:00:09 AM,,,Logged\n",
    "Keysight": "Scan,Time,101 <a> (K),Alarm 101,102 <b> (K),Alarm 102\n"
    "1,3/14/2026 09:00:00:000,20.5,0,7,0\n2,3/14/2026 09:00:01:000,21.5,0,8,0\n",
    "COMSOL": f"{COMSOL}% Time (ms)      Temperature (K), a Temperature (K), b\n"
    "0      20.5      7\n1000   21.5      8\n",
    "COMSOL's CSV": f'{COMSOL}% Time (s),"Temperature (K), a","Temperature (K), b"\n'
    "0,20.5,7\n1,21.5,8\n",
}


@pytest.mark.parametrize("name", ALIKE)
def test_headings_find_their_cells_with_and_without_sensors(read, tmp_path, name):
    found = read(ALIKE[name])
    assert (found.seconds, found.values, found.skipped) == ([0, 1], VALUES, 0)
    facts = describe(tmp_path / "recording", NO_HINTS)
    assert facts["step_seconds"] == 1
    assert set(VALUES[name == "newest first"]) <= set(facts["first_values"].values())


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("time,a,b\n0,20,5,7\n1,21,5,8\n", "3 headings, but line 2 has 4 cells"),
        (f"Date,Time,a,b\n{T0},20.5,7\n{T1},21.5,8\n", "4 headings, but line 2 has 3 cells"),
        ("time room air a b\n0 3 20.5 7\n1 3 21.5 8\n", "5 headings"),
        (f"time a b\n{T0} 20.5\n{T1} 21.5\n", "3 headings"),
        ("Sample,a,b\n1,20.5,7\n2,21.5,8\n", "only Sample numbers.*--step"),
        (",a,b\n0,20.5,7\n1,21.5,8\n", "only row numbers.*--step"),
        ("time,a,b\n0,warm,cold\n", "no reading is a number, such as 'warm'"),
        ("time,a,b\nmorning,1,2\nnoon,1,2\n", "none of its lines could be read"),
        ("time,c,d\n0,1,2\n", "it has 'c', 'd'.*`column`"),
        (f"Time (EST),a,b\n{T0},1,2\n", "`timezone`"),
        (f"time,a,time,b\n{T0},1,{T1},2\n", "times differ"),
        (f"Time..GMT.05.00,a,b\n{T0},1,2\n", "`timezone`"),
        ("time,a,b\n0,1,2\ntime,a (°F),b\n1,1,2\n", "changes the heading 'a'"),
        (f"{COMSOL}% P  Time (s)  a\n1 0 5\n1 1 5\n2 0 6\n", "export one run"),
        (f"a Time,a,b Time,b\n{T0},1,{T0},2\n{T1},1,{T0[:-1]}5,2\n", "times differ"),
        ('"TOB1","hall"\n', "CardConvert"),
        (b"MDF     4.10", "asammdf"),
        (b"SQLite format 3\0", "sqlite3"),
        (bytes(range(256)) * 4, "binary format"),
    ],
)
def test_what_would_be_misread_is_refused_with_its_cause(read, text, said):
    with pytest.raises(InputError, match=said):
        read(text)


def test_a_short_row_among_spaces_is_skipped(read):
    found = read("time a b\n0 20.5 7\n1 8\n2 21.5 8\n")
    assert (found.seconds, found.skipped) == ([0, 2], 1)


def test_a_later_header_may_bring_another_sensor(read):
    assert read("time,a\n0,1\ntime,b,a\n1,2,3\n").values == [[1, None], [3, 2]]


def test_steps_become_times_by_the_hint(read):
    assert read("step,a,b\n10,1,2\n20,1,2\n", step=0.5).seconds == [5, 10]
    assert read("a,b\n1,2\n1,2\n", step=0.5).seconds == [0, 0.5]


def test_milliseconds_beside_the_time_are_added_unless_they_run_on(read):
    text = (
        'Model,"GL240"\nCH,Signal name,Input\nCH1,"a",TEMP\nData\nNumber,Date&Time,ms,a,b,Alarm\n'
        f"NO.,Time,ms,degC,degC,A1\n1,{T0},0,+ 1,+ 2,LL\n2,{T0},{{}},+ 1,+ 2,LL\n"
    )
    assert read(text.format(200)).seconds == [0, 0.2]
    assert read(text.format(1200)).seconds == [0, 0]


@pytest.mark.parametrize(
    ("heading", "part"),
    [("Time (ms)", 250), ("Milli Sec", 250), ("\u00b5s", 250_000), ("sec", 0.25)],
)
def test_a_part_of_a_second_has_many_headings(read, heading, part):
    assert read(f"Time,{heading},a\n{T0},0,1\n{T0},{part},(2)\n")[:2] == (
        [0, 0.25],
        [[1, None], [-2, None]],
    )


def test_overload_marks_are_missing_readings(read, capsys):
    marks = "9.9E+37 -9.90000000E+37 9.91E37 -1e300 INF -INF BURNOUT +++++++ ------- OFF OVER OL"
    rows = "".join(f"{n},{mark},7999\n" for n, mark in enumerate(marks.split()))
    assert read(f"time,a,b\n{rows}").values == [[None, 7999]] * 12
    assert "not a number" not in capsys.readouterr().err
    toa5 = f'"TOA5","hall"\n"TIMESTAMP","a","b"\n"TS","",""\n"{T0}",-7999,1\n"{T1}",2,-6999\n'
    assert read(toa5).values == [[None, 1], [2, None]]
    assert read(HOBO.replace("21.5", "-888.88")).values[1] == [None, 8]


def test_a_file_of_missing_readings_gives_no_frames(read):
    assert read("time,a,b\n0,NAN,\n1,OVER,\n").values == []


def test_a_bad_quality_beside_a_column_hides_its_value(read):
    assert read("time,a,a_quality,b\n0,1,Good,2\n1,0,Bad,2\n").values == [[1, 2], [None, 2]]


@pytest.mark.parametrize(
    ("more", "own", "heading", "cells", "values"),
    [
        ("note", "", "a", ["950 mK", "1.05 K"], [0.95, 1.05]),
        ("note", "", "a (°C)", ["-273", "0"], [0.15, 273.15]),
        ("note", "", "a (°C)", ["0.5", "0.25"], [0.5, 0.25]),
        ("unit", "degC", "a [°F]", ["32", "212"], [0, 100]),
        ("unit", "degC", "a (bar)", ["1", "2"], [1, 2]),
        ("offset", "273.15", "a [°C]", ["1", "2"], [1, 2]),
        ("scale", "2", "a", ["950 mV", "1.05 V"], [950, 1050]),
        ("note", "", "a", ["1 K", "2 bar"], [1, None]),
    ],
)
def test_units_are_never_mixed(read, more, own, heading, cells, values):
    found = read(f"time,{heading}\n0,{cells[0]}\n1,{cells[1]}\n", more, own, "")
    assert [frame[0] for frame in found.values] == values


def test_column_maps_a_heading_and_yields_to_an_id(read):
    text = "time,Inlet (K),a,b\n0,1,2,3\n"
    assert read(text, "column", "inlet", "", ids=("c", "b")).values == [[1, 3]]
    assert read(text, "column", "b", "north wall").values == [[2, 3]]
    assert read(text, "column", "b", "", ids=("c", "b")).values == [[None, 3]]


@pytest.mark.parametrize(
    ("unit", "seconds"),
    [("min", 60), ("minute", 60), ("hrs", 3600), ("nanosecond", 1e-9), ("months", 2_629_746)],
)
def test_times_count_in_their_headings_unit(read, unit, seconds):
    assert read(f"Time ({unit}),a,b\n0,1,2\n2,3,4\n").seconds == [0, 2 * seconds]


@pytest.mark.parametrize("part", ["year", "month", "minute"])
def test_a_part_of_a_date_is_a_unit_only_in_brackets(part):
    assert seconds_in(part) is None
    assert seconds_in(f"age [{part}]") == seconds_in(f"{part}s") > 0
