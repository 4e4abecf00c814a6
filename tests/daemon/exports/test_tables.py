import csv
import shutil
from dataclasses import replace

import numpy as np
import pyarrow.parquet as pq
import pytest

from gappy import InputError, Tracker
from gappy.formats.config import read_config
from gappy_daemon.exports import Contents, write_rows
from gappy_daemon.exports.points import parse_point, stream_of
from gappy_daemon.setup import Setup
from gappy_daemon.store.writer import StoreWriter
from gappy_daemon.virtual import virtual_sensors
from tests.support import channel


def read_csv(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        names, *rows = csv.reader(file)
    assert len(set(names)) == len(names)
    return dict(zip(names, zip(*rows, strict=True), strict=True))


@pytest.fixture
def table(cli, tmp_path):
    def export(store, *options):
        cli("export", store, "--out", tmp_path / "table.csv", "--force", *options)
        return read_csv(tmp_path / "table.csv")

    return export


def test_a_table_has_the_stores_virtual_sensors_its_readings_and_figures(
    cli, flow, arrays, table, tmp_path
):
    text = table(flow.store)
    cli("export", flow.store, "--out", tmp_path / "x.parquet")
    typed = pq.read_table(tmp_path / "x.parquet")
    assert list(text) == typed.column_names
    assert list(text)[:3] == ["time", "probe_U_x", "probe_U_x_std"]

    probe, wall = arrays.interp(x=1.05, y=0.25), arrays.sel(x=1, y=0)
    expected = {f"probe_{n}": probe[n] for n in ("U_x", "U_y", "p", "U_x_std", "U_y_std", "p_std")}
    expected |= {"wall": wall.p, "wall_std": wall.p_std}
    expected |= {name: arrays.readings.sel(sensor=name) for name in channel.TAPS.ids}
    expected |= {name: arrays[name] for name in ("p_error", "U_x_mismatch", "status", "seq")}
    for name, values in expected.items():
        cells = [float(cell or "nan") for cell in text[name]]
        np.testing.assert_allclose(cells, values, rtol=2e-7, atol=1e-9)
        np.testing.assert_allclose(typed[name].to_numpy(), values, rtol=2e-7, atol=1e-9)
    assert text["time"][:2] == ("2025-12-21T09:40:00.000000Z", "2025-12-21T09:40:00.003846Z")
    np.testing.assert_array_equal(typed["time"].to_numpy(), arrays.time)
    assert typed["time"].type.tz == "UTC"
    assert (text["s1"][3], text["sensors_out"][2:4], typed["s1"].null_count) == ("", ("", "s1"), 1)
    assert (text["trusted"][0], typed["trusted"][0].as_py()) == ("true", True)
    assert typed.schema.field("probe_U_y_std").metadata == {b"units": b"m s-1"}
    assert typed.schema.field("s4").metadata == {b"units": b"Pa"}


def test_virtual_sensors_follow_the_configuration_and_the_options(flow, table, tmp_path):
    def virtual(*options):
        names = list(table(store, *options))
        return names[1 : names.index("s0") : 2]

    store = shutil.copytree(flow.store, tmp_path / "copy.zarr")
    tap = {"x": 1.0, "y": 0.0, "quantity": "p"}
    config = flow.site.config(file="other", store=store, virtual={"tap": tap})
    assert virtual("--config", config, "--point", "block:0.5,0.5") == ["tap", "block_p"]
    assert virtual("--point", "probe:y=0,x=1,quantity=p") == ["wall", "probe"]
    StoreWriter(store, Setup(read_config(config).streams[0])).close()
    assert virtual() == ["tap"]
    (store / ".gappy/virtual.json").unlink()
    assert virtual() == []


def test_no_text_is_a_formula_and_no_two_columns_share_a_name(flow, tmp_path):
    ids = "=1+1", "'=1+1", "time", "-a;@b", "\tü"
    tracker = Tracker(flow.tracker.model, replace(channel.TAPS, ids=ids), 0.2)
    places = dict.fromkeys(("+v", "+v_std", "status"), {"x": 1, "y": 0, "quantity": "p"})  # noqa: RUF024 (never changed)
    rows = flow.rows.part([0, 1])._replace(readings=np.array([[-1.5, -2e-9, 3, -np.inf, 5]] * 2))
    rows.health[1, 0] = 2
    contents = Contents(tracker, 2, virtual=virtual_sensors(places, tracker.model, ""))
    write_rows(tmp_path / "x.csv", contents, [rows])
    found = read_csv(tmp_path / "x.csv")
    assert list(found)[1:7:2] == ["'+v", "virtual_+v_std", "virtual_status"]
    assert {name: float(found[name][0]) for name in list(found)[7:12]} == {
        "'=1+1": -1.5,
        "sensor_'=1+1": -2e-9,
        "sensor_time": 3,
        "'-a;'@b": -np.inf,
        "'\tü": 5,
    }
    assert found["sensors_out"] == ("", "'=1+1")
    assert (tmp_path / "x.csv").read_bytes().startswith(b"\xef\xbb\xbftime,")


@pytest.mark.parametrize(
    ("text", "name", "more"),
    [
        ("a:x=-1,y=2", "a", {}),
        ("a:b: Y=2, X=-1", "a:b", {}),
        ("-1,2", "-1,2", {}),
        ("=a:-1,2,quantity=U:0", "=a", {"quantity": "U:0"}),
    ],
)
def test_a_point_is_spelt_with_or_without_names(text, name, more):
    assert parse_point(text, "xy") == (name, {"x": -1, "y": 2, **more})


@pytest.mark.parametrize("text", ["a", "a:1", "a:1,2,3", "a:x=1,x=2", "a:x=1,z=2", "a:0,5,1,5"])
def test_a_point_needs_one_number_for_each_axis(text):
    with pytest.raises(InputError, match=r"should be like name:x=0\.5,y=0\.5"):
        parse_point(text, "xy")


def test_a_configuration_is_searched_for_the_stores_stream(flow):
    site = flow.site
    fleet = site.stream(name="fleet", topic="+/frame", store=site.folder / "f/{asset}.zarr")
    config = site.config(file="two", streams=[fleet, site.stream()])
    assert stream_of(config, site.folder / "f/../f/a.zarr").name == "fleet"
    assert stream_of(config, site.store).name == "plate"
    with pytest.raises(InputError, match=r"no stream of .* has the store"):
        stream_of(config, site.folder / "f/a/b.zarr")
