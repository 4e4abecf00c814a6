"""Every kind of recording must give the same three frames."""

import csv
import gzip
import io
import json

import numpy as np
import pytest

from tests.support.site import TOPIC, length, open_store

EPOCHS = [1_768_273_445, 1_768_273_446, 1_768_273_447]  # from 2026-01-13T03:04:05Z
READINGS = [[0.25, 0.5], [0.375, np.nan], [1234.5, 0.625]]
PAYLOADS = [json.dumps({"values": row}).replace("NaN", "null") for row in READINGS]
TABLE = "time,süd,b\n{},0.25,0.5\n{},0.375,\n{},1234.5,0.625\n"


def table(spelling="2026-01-13T03:04:0{}Z"):
    return TABLE.format(*(spelling.format(second) for second in (5, 6, 7)))


def json_lines(stamp=lambda epoch: epoch, payload=str):
    lines = [
        {"tst": stamp(t), "topic": TOPIC, "qos": 1, "payload": payload(p)}
        for t, p in zip(EPOCHS, PAYLOADS, strict=True)
    ]
    return "".join(json.dumps(line) + "\n" for line in lines)


def recorder():
    text = io.StringIO()
    rows = zip(EPOCHS, PAYLOADS, strict=True)
    csv.writer(text).writerows(
        [TOPIC, p.replace(" ", "\n"), 0, False, float(t), 1.0] for t, p in rows
    )
    return text.getvalue()


def verbose():
    frames = [{"time": t, **json.loads(p)} for t, p in zip(EPOCHS, PAYLOADS, strict=True)]
    texts = [
        json.dumps(frame, indent=indent)
        for frame, indent in zip(frames, [None, 2, None], strict=True)
    ]
    return "other/topic (null)\n" + "".join(f"{TOPIC} {text}\n" for text in texts)


TOA5 = """"TOA5","Station","CR1000","1","CR1000.Std","CPU:a.CR1","1","Table1"
"TIMESTAMP","RECORD","süd","b"
"TS","RN","Deg C","Deg C"
"","","Smp","Smp"
"2026-01-13 03:04:05",0,0.25,0.5
"2026-01-13 03:04:06",1,0.375,"NAN"
"2026-01-13 03:04:07",2,1234.5,0.625
"""
SPREADSHEET = """Messung Halle 3;;;;
;;;;
Datum;Uhrzeit; B [°C] ;Notiz;SÜD
13.01.2026;03:04:05;0,5;;0,25

13.01.2026;03:04:06;#N/A;Tür offen;0,375
13.01.2026;03:04:07;0,625;;1.234,5
;;;;"""

FORMATS = {
    "epoch tst": json_lines().encode(),
    "ISO tst": json_lines(lambda t: f"2026-01-13T03:04:0{t % 10}.000000Z").encode(),
    "Mosquitto 2.0.11 tst": json_lines(
        lambda t: f"2026-01-13T04:04:0{t % 10}.000000Z+0100"
    ).encode(),
    "embedded payload": json_lines(payload=json.loads).encode(),
    "PowerShell's redirection": json_lines().replace("\n", "\r\n").encode("utf-16"),
    "gzipped": gzip.compress(json_lines().encode()),
    "verbose": verbose().encode(),
    "mqtt-recorder": recorder().encode(),
    "TOA5": TOA5.encode(),
    "spreadsheet": SPREADSHEET.replace("\n", "\r\n").encode("cp1252"),
    "Unicode text": table().replace(",", "\t").encode("utf-16"),
    "gzipped with a mark": gzip.compress(table().encode("utf-8-sig")),
    "thousands": table().replace("1234.5", '"1,234.5"').encode(),
    "a clock under any heading": table("2026-01-13,03:04:0{}")
    .replace("time", "Jour,Heure")
    .encode(),
    "a zone in the heading": table("2026-01-13 04:04:0{}")
    .replace("time", "Time (GMT+01:00)")
    .encode(),
    "spaces": table("2026-01-13 03:04:0{}").replace(",\n", ",nan\n").replace(",", " ").encode(),
    "a second header": table()
    .replace("2026-01-13T03:04:07Z,1234.5,0.625", "b,time,süd\n0.625,2026-01-13T03:04:07Z,1234.5")
    .encode(),
    "no last newline": table().rstrip().encode(),
    **{
        spelling: table(spelling).encode()
        for spelling in [
            "176827344{}",
            "176827344{}000",
            "2026/01/13 03:04:0{}",
            "13/01/2026 03:04:0{}",
            "1/13/26 3:04:0{} AM",
            "13-Jan-2026 03:04:0{}",
            '"Jan 13, 2026 03:04:0{}"',
            "2026-01-13 04:04:0{}+01:00",
            "2026-01-13 04:04:0{} UTC+1",
            "2026-01-13 08:34:0{} GMT+0530",
            "2026-01-13 03:04:0{} UTC",
            "Tue Jan 13 03:04:0{} UTC 2026",
            "Tue Jan 13 2026 04:04:0{} GMT+0100 (Central European Time)",
            "13 JAN 2026 03:04:0{}",
            "13-Jan-26 03:04:0{}",
            "13.1.2026 3.04.0{}",
            "2026011303040{}",
        ]
    },
}


@pytest.fixture
def replay(cli, site):
    (site.folder / "two.csv").write_text("id,x,y\nsüd,0.3,0.5\nb,0.9,0.5\n", encoding="utf-8")

    def run(content, *options, code=0, **settings):
        (site.folder / "log").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        config = site.config(sensors="two.csv", **settings)
        return cli("replay", site.folder / "log", "--config", config, *options, code=code)

    return run


def epochs(site):
    return (open_store(site.store).time.values.astype(int) / 1e9).tolist()


@pytest.mark.parametrize("name", FORMATS)
def test_each_format_gives_the_same_frames_and_gives_them_once(replay, site, name):
    assert "Stored 3 frames" in replay(FORMATS[name]).out
    assert "Stored 0 frames" in replay(FORMATS[name]).out
    np.testing.assert_array_equal(open_store(site.store).readings, READINGS)
    assert epochs(site) == EPOCHS


@pytest.mark.parametrize(
    "content",
    [
        json_lines()[:-20],
        table()[:-8],
        table().replace(",\n", ",0.5\n")[:-6],
        recorder()[:-18],
        verbose()[:-9],
    ],
    ids=["JSON", "cells", "value", "recorder", "verbose"],
)
def test_a_cut_off_last_line_costs_that_line_only(replay, site, content):
    assert "cut-off last line" in replay(content).err
    assert epochs(site) == EPOCHS[:2]


def test_a_cut_off_gzip_file_gives_what_it_has(replay, site):
    rows = "".join(f"{EPOCHS[0] + n},0.{n % 997:03},0.500\n" for n in range(9000))
    packed = gzip.compress(f"time,süd,b\n{rows}".encode())
    assert "cut off" in replay(packed[: len(packed) // 2]).err
    assert 3000 < length(site.store) < 6000


@pytest.mark.parametrize(
    ("content", "option", "first_time", "first_value"),
    [
        (table("03/04/2026 00:00:0{}"), "--date-order dmy", 1_775_174_405, 0.25),
        (table("03/04/2026 00:00:0{}"), "--date-order mdy", 1_772_582_405, 0.25),
        (table("46035.{}"), "--time-unit days", 1_768_305_600, 0.25),
        (f'time,süd,b\n{EPOCHS[0]},"101,325",1\n', "--decimal point", EPOCHS[0], 101_325),
        (f'time,süd,b\n{EPOCHS[0]},"101,325",1\n', "--decimal comma", EPOCHS[0], 101.325),
        (f"time;süd;b\n{EPOCHS[0]};1.013;998\n", "--decimal comma", EPOCHS[0], 1013),
    ],
    ids=range(6),
)
def test_an_ambiguity_is_refused_with_the_option_that_settles_it(
    replay, site, content, option, first_time, first_value
):
    assert option in replay(content, code=2).err
    assert not site.store.exists()
    replay(content, *option.split())
    assert (epochs(site)[0], open_store(site.store).readings[0, 0]) == (first_time, first_value)


def test_one_late_date_settles_the_order_of_all(replay, site):
    replay(TABLE.format("01/02/2026", "02/02/2026", "13/02/2026"))
    assert np.diff(epochs(site)).tolist() == [86_400, 11 * 86_400]


def test_local_times_go_on_through_the_repeated_hour(replay, site):
    replay(
        TABLE.format(*(f"2026-10-25 02:{m}" for m in ("20", "40", "00"))), timezone="Europe/Berlin"
    )
    assert np.diff(epochs(site)).tolist() == [1200, 1200]


def test_elapsed_seconds_count_from_the_given_start(replay, site):
    replay(TABLE.format(0, 1, 2), "--start", "2026-01-13T03:04:05Z")
    assert epochs(site) == EPOCHS


@pytest.mark.parametrize(
    ("heading", "cells", "options", "seconds"),
    [
        ("Time (ms)", [0, 1000, 30_000], "--start 2026-01-13T04:04:05", [0, 1, 30]),
        ("time", ["04:04:05", "20:04:05", "01:04:05"], "--start 2026-01-13", [0, 57_600, 75_600]),
        ("time", [f"Tue Jan 13 04:04:0{n} CET 2026" for n in (5, 6, 7)], "", [0, 1, 2]),
        ("time_utc", [f"2026-01-13 03:04:0{n}" for n in (5, 6, 7)], "", [0, 1, 2]),
        ("time", [f"2026-01-13 04:04:0{n} CET" for n in (5, 6, 7)], "", [0, 1, 2]),
    ],
)
def test_times_follow_their_heading_and_the_streams_zone(
    replay, site, heading, cells, options, seconds
):
    replay(
        TABLE.format(*cells).replace("time", heading), *options.split(), timezone="Europe/Berlin"
    )
    assert epochs(site) == [EPOCHS[0] + second for second in seconds]


def test_a_zones_name_that_is_not_the_streams_is_refused(replay):
    assert "`timezone`" in replay(table("2026-01-13 03:04:0{} EST"), code=2).err


def test_a_time_that_runs_into_other_digits_costs_its_row(replay, site):
    assert "line skipped" in replay(table().replace("T03:04:07Z", " 03:04" + "9" * 40)).err
    assert epochs(site) == EPOCHS[:2]


def test_a_spreadsheets_error_for_a_time_is_no_remark(replay, site):
    assert "line skipped" in replay(table().replace("2026-01-13T03:04:07Z", "#REF!")).err
    assert epochs(site) == EPOCHS[:2]


def test_a_row_with_more_cells_than_the_header_is_skipped(replay, site):
    assert "more cells" in replay(table().replace("1234.5,0.625", "1234,5,0,625")).err
    assert epochs(site) == EPOCHS[:2]


def test_overlapping_recordings_in_one_command_add_each_frame_once(cli, replay, site):
    lines = table().splitlines(keepends=True)
    (site.folder / "later").write_text(lines[0] + "".join(lines[2:]), encoding="utf-8")
    assert "1 duplicates" in replay("".join(lines[:3]), site.folder / "later").out
    assert epochs(site) == EPOCHS


def test_a_verbose_log_of_devices_keeps_their_times_and_drops_a_cut_number(cli, site):
    (site.folder / "two.csv").write_text("id,x,y,topic,pointer\na,0.3,0.5,a,/v\nb,0.9,0.5,b,\n")
    lines = [f'a {{"time": {time}, "v": 0.25}}\nb 0.5\n' for time in EPOCHS]
    (site.folder / "log").write_text("".join(lines)[:-2])
    config = site.config(sensors="two.csv", topic=None, frame_period=1)
    assert "cut-off last line" in cli("replay", site.folder / "log", "--config", config).err
    assert epochs(site) == EPOCHS
    np.testing.assert_array_equal(open_store(site.store).readings[:, 1], [0.5, 0.5, np.nan])


def test_twin_rows_of_a_coarse_clock_are_all_kept_once(replay, site):
    rows = "time,süd,b\n" + "2026-01-13 03:04,0.25,0.5\n" * 1500
    replay(rows[: rows.index("\n") + 1 + 26 * 1100])
    replay(rows)
    assert length(site.store) == 1500


@pytest.mark.parametrize(
    ("content", "said"),
    [
        ("just some words\n", "is no recording that replay knows"),
        (json_lines().replace(TOPIC, "other"), "on topics that no stream has"),
        (b"PK\x03\x04", "save it as CSV"),
        ("süd,b\n1,2\n", "has no time column"),
    ],
    ids=range(4),
)
def test_what_is_no_recording_of_this_stream_is_refused(replay, content, said):
    assert said in replay(content, code=2).err
