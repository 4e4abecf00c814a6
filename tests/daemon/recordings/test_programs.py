"""The files of solvers, LabVIEW, spreadsheets and Arrow."""

import json
from datetime import date, datetime, time

import lvm_read
import numpy as np
import openpyxl
import pandas as pd
import pytest
from nptdms import ChannelObject, TdmsWriter

from gappy import InputError
from gappy_daemon.recordings.describing import describe
from gappy_daemon.recordings.source import NO_HINTS

PROBES = "# Probe 0 (0.3 0.5 0)\n# Probe 1 (0.9 0.5 0)  # Not Found\n"
NINE = np.datetime64("2026-03-14T09:00:00", "us")


@pytest.mark.parametrize(
    "header",
    [
        PROBES + "#  Probe  0  1\n#   Time\n",
        PROBES + "# Time  0  1\n",
        "#  x  0.3  0.9\n#  y  0.5  0.5\n#  z  0  0\n#  Time\n",
    ],
)
def test_openfoam_probes_keep_their_numbers(read, header):
    found = read(header + "  0.5  20.5  -1e+300\n46000  21.5  -1.79769e+307\n", ids=("0", "1"))
    assert (found.seconds, found.values) == ([0.5, 46000], [[20.5, None], [21.5, None]])


def test_a_vectors_components_are_columns(read):
    text = PROBES + "# Time\n1\t(1 2 3)\t(4 5 6)\n2\t(1 2 3)\t(4 5"
    found = read(text, "column", "0_y", "probe 1_z")
    assert (found.values, found.skipped) == ([[2, 6]], 1)


def test_a_restart_replaces_the_rows_that_it_repeats(read):
    header = '"probes-rfile"\n"Time Step" "a etc.."\n("Time Step" "a" "b" "flow-time")\n'
    found = read(f"{header}1 1 0 0.5\n2 2 0 1\n3 3 0 1.5\n{header}2 4 0 1\n3 5 0 1.5\n")
    assert (found.seconds, [a for a, _ in found.values]) == ([0.5, 1, 1.5], [1, 4, 5])


def test_a_report_without_flow_time_needs_the_step(read):
    text = '"probes"\n("Time Step" "a" "b")\n2 1 0\n4 2 0\n'
    with pytest.raises(InputError, match=r"only Time Step numbers.*--step"):
        read(text)
    assert read(text, step=0.25).seconds == [0.5, 1]


def test_comsol_headings_are_told_apart_by_their_units(read):
    text = (
        "% Version: COMSOL 6.2\n% Time (min)     Temperature (K), Point: (0.3, 0.5) "
        "Temperature (K), Point Probe 2\n0.5     1     2\n"
    )
    found = read(text, "column", '"Point: (0.3, 0.5)"', "Point Probe 2")
    assert (found.seconds, found.values) == ([30], [[1, 2]])
    text = text.replace("Point: (0.3, 0.5)", "north wall")
    assert read(text, "column", "north wall", "Point Probe 2").values == [[1, 2]]


def lvm(x_columns, *segments):
    """A segment is its clock, first x, the steps of a and b, and rows."""
    gap = "\t\t" if x_columns == "Multi" else "\t"
    text = (
        "LabVIEW Measurement\t\nSeparator\tTab\nDecimal_Separator\t,\n"
        f"X_Columns\t{x_columns}\nDate\t2026/03/14\nTime\t08:59:00\n***End_of_Header***\t\n"
    )
    for clock, first, steps, rows in segments:
        tags = {"Samples": [2, 2], "Date": ["2026/03/14"] * 2, "Time": [f"09:00:{clock}"] * 2}
        tags |= {"X_Dimension": ["Time"] * 2, "X0": [first] * 2, "Delta_X": steps}
        text += f"\t\nChannels\t2{gap}{gap}\n"
        text += "".join(f"{tag}\t{one}{gap}{other}\t\n" for tag, (one, other) in tags.items())
        names = "a\tX_Value\tb" if x_columns == "Multi" else "a\tb"
        text += f"***End_of_Header***\t\nX_Value\t{names}\tComment\n{rows}"
    return text


HALVES = ["0,5", "0,5"]


@pytest.mark.parametrize(
    ("x_columns", "first", "rows", "later_rows"),
    [
        ("No", "0", "\t1,125\t2\n\t3\t4\n", "\t5\t6\n"),
        ("One", "0", "0\t1,125\t2\tdoor\n0,5\t3\t4\n", "0\t5\t6\n"),
        ("One", "10", "0\t1,125\t2\n0,5\t3\t4\n", "10\t5\t6\n"),
        ("Multi", "0", "0\t1,125\t0\t2\n0,5\t3\t0,5\t4\n", "0\t5\t0\t6\n"),
    ],
)
def test_labview_segments_have_their_own_starts(read, tmp_path, x_columns, first, rows, later_rows):
    found = read(lvm(x_columns, ("00,25", 0, HALVES, rows), ("10,25", first, HALVES, later_rows)))
    assert found.seconds == [0.25, 0.75, 10.25]
    oracle = lvm_read.read(str(tmp_path / "recording"), read_from_pickle=False, dump_file=False)
    columns = [oracle[0]["Channel names"].index(name) for name in "ab"]
    assert found.values == [row for n in (0, 1) for row in oracle[n]["data"][:, columns].tolist()]


def test_labview_channels_may_have_unlike_rates(read):
    found = read(lvm("No", ("00", 0, [1, 2], "\t1\t7\n\t2\t8\n\t3\t\n")))
    assert (found.seconds, found.values) == ([0, 1, 2], [[1, 7], [2, None], [3, 8]])


def test_a_spectrum_is_no_recording(read):
    with pytest.raises(InputError, match="over Frequency"):
        read(lvm("No", ("00", 0, HALVES, "\t1\t2\n")).replace("\tTime\tTime", "\tFrequency" * 2))


def tdms(path, *segments):
    with TdmsWriter(path) as writer:
        for segment in segments:
            writer.write_segment([ChannelObject(g, n, np.array(v), p) for g, n, v, p in segment])
    return path


def wave(step, **more):
    return {"wf_start_time": NINE, "wf_increment": step, "wf_start_offset": 0.0, **more}


def test_tdms_waveforms_go_on_over_segments_in_their_unit(read, tmp_path):
    segment = [("g", "a", [1.0, 2.0], wave(0.5, unit_string="mK")), ("g", "b", [7, 8], wave(0.5))]
    found = read(tdms(tmp_path / "log", segment, segment))
    assert (found.seconds, found.values) == ([0, 0.5, 1, 1.5], [[0.001, 7], [0.002, 8]] * 2)


def test_tdms_groups_may_have_unlike_rates(read, tmp_path):
    segment = [("fast", "a", [1.0, 2.0, 3.0], wave(1.0)), ("slow", "b", [7.0, 8.0], wave(2.0))]
    assert read(tdms(tmp_path / "log", segment)).values == [[1, 7], [2, None], [3, 8]]


def test_tdms_groups_with_a_time_channel_are_sheets(read, tmp_path):
    segment = [
        channel
        for group, value in (("one", 1.0), ("two", 2.0))
        for channel in [
            (group, "When", NINE + np.array([0, 250_000]), {}),
            (group, "a", [value] * 2, {}),
        ]
    ]
    with pytest.raises(InputError, match="--sheet 'one' or 'two'"):
        read(tdms(tmp_path / "log", segment))
    found = read(tmp_path / "log", sheet="two")
    assert (found.seconds, found.values) == ([0, 0.25], [[2, None]] * 2)


def test_a_time_channel_may_count_from_1904(read, tmp_path):
    segment = [("g", "Time", [3_856_323_600.5], {}), ("g", "a", [1.0], {})]
    assert read(tdms(tmp_path / "log", segment)).seconds == [0.5]


def test_a_workbooks_sheet_is_found_by_its_sensors(read, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "none"])
    book.create_sheet("empty")
    rows = {
        "stamps": [["Rig 7"], [], ["Time", "a", 101], [datetime(2026, 3, 14, 9), 1.234, "2,5"]],
        "apart": [["Date", "Time", "c"], [date(2026, 3, 14), time(9, 0, 1), 3]],
    }
    for name in rows:
        sheet = book.create_sheet(name)
        for row in rows[name]:
            sheet.append(row)
    book.save(path := tmp_path / "log")
    assert read(path, ids=("a", "101"))[:2] == ([0], [[1.234, 2.5]])
    with pytest.raises(InputError, match="pass --sheet"):
        read(path, ids=("a", "c"))
    assert read(path, ids=("a", "c"), sheet="Apart")[:2] == ([1], [[None, 3]])
    with pytest.raises(InputError, match="did you mean 'apart'"):
        read(path, sheet="apar")


@pytest.mark.parametrize("zone", ["Europe/Berlin", None])
@pytest.mark.parametrize("is_long", [False, True])
def test_parquet_from_pandas_keeps_its_index_and_zone(read, tmp_path, zone, is_long):
    index = pd.date_range("2026-03-14 10:00", periods=2, freq="250ms", tz=zone)
    table = pd.DataFrame({"a": [1.234, np.nan], "b": [7, 8]}, index)
    if is_long:
        table = table.melt(ignore_index=False).astype({"variable": "category"})
    table.to_parquet(tmp_path / "log")
    found = read(tmp_path / "log", settings={"timezone": "-05:00" if zone else "+01:00"})
    assert (found.seconds, found.values) == ([0, 0.25], [[1.234, 7], [None, 8]])


@pytest.mark.parametrize("start", [b"PAR1", b"TDSm", b"\xd0\xcf\x11\xe0"])
def test_a_damaged_binary_file_is_refused(read, start):
    with pytest.raises(InputError):
        read(start + bytes(range(200)))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ('{"tst": 1773478800, "topic": "hall/a", "payload": "20.5"}\n', "JSON Lines"),
        ("hall/a,20.5,0,False,1773478800.0,0\n", "mqtt-recorder CSV"),
        ("hall/a 20.5\n", "mosquitto_sub -v"),
    ],
)
def test_logs_of_messages_are_described(tmp_path, text, name):
    (tmp_path / "log").write_text(text)
    facts = json.loads(json.dumps(describe(tmp_path / "log", NO_HINTS)))
    assert (facts["format"], facts["first_values"]) == (name, {"hall/a": "20.5"})


@pytest.mark.parametrize("text", ["", "just some words\n", "x,y,T\n0,0,20\n1,0,21\n"])
def test_other_text_is_no_recording(tmp_path, text):
    (tmp_path / "log").write_text(text)
    with pytest.raises(InputError):
        describe(tmp_path / "log", NO_HINTS)


def test_openfoams_reports_have_a_column_for_each_component(read):
    text = "# Cells : 4\n# Time   \tmean(U)\t(total_x total_y total_z)\n46000 \t(1 2 3)\t(4 5 6)\n"
    found = read(text, "column", "mean(U)_y", "total_z")
    assert (found.seconds, found.values) == ([46000], [[2, 6]])


def test_openfoams_extremes_keep_their_names_wherever_they_lie(read):
    text = "# Time \tfield \tmin \tlocation(min) \tmax \tlocation(max)\n"
    text += "1 \tT \t3\t(0 0 0)\t4\t(1 0 0)\n2 \tT \t5\t(0 1 0)\t6\t(1 1 0)\n"
    found = read(text, "column", "T min", "T max")
    assert (found.seconds, found.values) == ([1, 2], [[3, 4], [5, 6]])
