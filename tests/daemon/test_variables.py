"""Several variables, and sensors in other units, from the publisher to the store and its tools."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from playwright.sync_api import expect

import gappy
from gappy import InputError
from gappy.formats.config import read_config
from gappy.formats.sensors import write_sensors
from gappy.snapshots import Selection, open_snapshots
from gappy.snapshots.readings import exact_readings
from gappy_daemon.checking import advise, check_store
from gappy_daemon.ingest.history import Late
from gappy_daemon.live.results import Results
from gappy_daemon.setup import Setup
from gappy_daemon.store import layout
from gappy_daemon.store.reader import StoreReader
from gappy_daemon.store.writer import StoreWriter
from gappy_sensorsim.sources import open_for
from tests.support import channel
from tests.support.browser import open_page
from tests.support.processes import Daemon, fetch
from tests.support.site import Site, assert_same_rows, await_length, open_store

TRUTH = channel.runs(1, seed=1).isel(run=0)
NOISE = {"p": 0.2, "u": 0.002, "v": 0.002}
COLUMNS = "x,y,quantity,direction,radius,unit"
ROWS = [f"{x},{y},p,,," for x, y in ((0.2, 0), (0.7, 1), (1.1, 0), (1.5, 1), (1.9, 0))]
ROWS += ["0.9,0.5,p,,0.2,", "1.3,0.25,p,,,bar", "1.6,0.5,u v,3 -4,,km/h", "0.1,0.75,,,,"]


class Channel(Site):
    def __init__(self, folder, model, rows=ROWS, columns=COLUMNS, truth=TRUTH, noise=NOISE):
        write_sensors(channel.table(*rows, columns=columns), folder / "sensors.csv")
        super().__init__(folder, model, folder / "sensors.csv", truth, noise)

    def readings(self, count):
        run = open_snapshots([self.truth], like=self.model).runs[0]
        gauges = gappy.Tracker(self.model, self.sensors).gauges
        noise = gauges.noise(self.model.for_each(self.noise_std, ""))
        exact = exact_readings(run, self.sensors, self.model)[:count]
        return exact + noise * np.random.default_rng(0).normal(size=exact.shape)

    def setup(self, **settings):
        return Setup(read_config(self.config(**settings)).streams[0])


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("channel") / "channel.gappy"
    gappy.train(channel.runs(), variable=list(channel.UNITS), decoder="pod", latent=5).save(path)
    return path


@pytest.fixture
def flow(model, tmp_path):
    return Channel(tmp_path, model)


@pytest.fixture(scope="module")
def store(model, tmp_path_factory):
    site = Channel(tmp_path_factory.mktemp("stored"), model)
    return site.replayed(site.payloads(120))


def test_alarms_watch_each_variable_in_its_own_units(flow):
    tap = {"name": "tap", "watch": "tap", "above": -1e9, "probability": 0.1}
    fast = {"name": "fast", "watch": "max", "variable": "v", "above": -1e9}
    virtual = {"tap": {"x": float(TRUTH.x[5]), "y": float(TRUTH.y[1])}}
    with pytest.raises(InputError, match="needs a variable; choose from u, v, p"):
        flow.setup(alarm=[tap], virtual=virtual)
    path = flow.replayed(flow.payloads(1), alarm=[tap | {"variable": "p"}, fast], virtual=virtual)
    reader, first = StoreReader(path), open_store(path).isel(time=0)
    tap, fast = reader.alarm_changes()
    std = first.p.copy(data=reader.std(np.arange(1))[0, 2])
    assert tap["value"] == pytest.approx(float(first.p.isel(x=5, y=1)), rel=1e-5)
    assert tap["std"] == pytest.approx(float(std.isel(x=5, y=1)), rel=1e-4)
    assert (fast["variable"], fast["value"]) == ("v", pytest.approx(float(first.v.max())))


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def test_a_store_has_each_variable_with_its_units_mask_and_error(store):
    stored = open_store(store)
    assert not {"field", "error", "mismatch", "variable"} & {*stored.variables, *stored.dims}
    for name, units in channel.UNITS.items():
        assert {stored[name + end].units for end in ("", "_error", "_mismatch")} == {units}
        np.testing.assert_array_equal(stored[name].isnull(), TRUTH[name].isnull())
        miss = rms(stored[name].values - TRUTH[name].values)
        assert 0.4 < miss / rms(stored[f"{name}_error"]) < 2.5
        assert (miss < 0.05 * TRUTH[name].std()) == (name != "dye")
    assert stored.sensor_quantity.values[-3:].tolist() == ["p", "u v", "u"]
    assert stored.sensor_units.values[-4:].tolist() == ["Pa", "bar", "km/h", "m s-1"]
    assert float(stored.readings[0, 6]) == pytest.approx(1, abs=0.01)
    assert stored.noise_std == NOISE


def test_fields_are_rounded_and_freed_together_and_export_restores_them(
    cli, flow, store, monkeypatch
):
    monkeypatch.setattr(layout, "_CHUNK_BYTES", 8 * 4 * channel.BLOCK.size)
    payloads, settings = flow.payloads(120), {"keep_fields": "0.2s", "field_tolerance": {"p": 0.5}}
    flow.replayed(payloads[:70], **settings)
    lean, whole = open_store(path := flow.replayed(payloads, **settings)), open_store(store)
    kept = slice(lean.first_field, None)
    assert lean.first_field == 48
    assert lean.field_bytes == sum(
        chunk.stat().st_size for name in channel.UNITS for chunk in path.glob(f"{name}/c.*")
    )
    assert all(lean[name][:48].isnull().all() for name in channel.UNITS)
    xr.testing.assert_equal(lean.u[kept], whole.u[kept])
    assert 0.4 < abs(lean.p - whole.p)[kept].max() <= 0.5

    for out in (flow.folder / "all.nc", flow.folder / "all.zarr"):
        cli("export", path, "--out", out, "--std", "--every", 40)
        exported = xr.load_dataset(out)
        for name, units in channel.UNITS.items():
            np.testing.assert_allclose(exported[name], whole[name][::40], rtol=1e-5, atol=1e-6)
            std, error = exported[f"{name}_std"], whole[f"{name}_error"]
            assert (rms(std[1]), std.units) == (pytest.approx(float(error[40]), rel=1e-3), units)


def test_late_readings_reach_every_variable_of_an_export(cli, flow, store):
    path = shutil.copytree(store, flow.store)
    before, writer = open_store(path).load(), StoreWriter(path, flow.setup())
    time = int(before.time[100])
    late = Late(time, 6, float(before.readings[100, 6]) + 5e-6, until=time)
    writer.commit(None, b"", {}, late=[late])
    writer.close()
    cli("export", path, "--out", flow.folder / "late.nc")
    after = xr.load_dataset(flow.folder / "late.nc")
    for name in "uvp":
        changes = np.nanmax(abs(after[name].values - before[name].values), axis=(1, 2))
        assert changes[100] > 0 == changes[:100].max()


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.2,0,p", "0.2,0,u"), ("3 -4", "3 4"), (",0.2,\n", ",0.3,\n"), ("bar", "kPa")],
)
def test_a_store_refuses_a_sensor_that_reads_something_else(flow, store, old, new):
    shutil.copytree(store, flow.store)
    flow.sensors_file.write_text(flow.sensors_file.read_text().replace("3 -4", "(3 -4)"))
    StoreWriter(flow.store, flow.setup()).close()
    flow.sensors_file.write_text(flow.sensors_file.read_text().replace(old, new))
    with pytest.raises(InputError, match=r"another sensor table .*radii or units"):
        StoreWriter(flow.store, flow.setup())


def test_results_carry_each_variable(flow, store):
    places = {"wake": {"x": 1, "y": 0.5}, "block": {"x": 0.5, "y": 0.5}}
    results = Results(flow.setup(virtual=places | {"tap": {"x": 1, "y": 0, "quantity": "p"}}))
    results.add("", StoreReader(store).newest.rows(np.arange(120)))
    ((_, payload),), last = results.due(0), open_store(store).isel(time=-1)
    said, wake = json.loads(payload), last.sel(places["wake"])
    assert not {"error", "mismatch", "min"} & said.keys()
    for name in channel.UNITS:
        assert said[f"{name}_error"] == pytest.approx(float(last[f"{name}_error"]))
        assert said[f"{name}_max"] == last[name].max() == last[name].sel(said[f"{name}_max_at"])
        assert said["virtual"]["wake"][name] == pytest.approx(float(wake[name]))
    assert said["virtual"]["block"].keys() == {"p", "dye"}
    assert said["virtual"]["tap"] == pytest.approx(float(last.p.sel(x=1, y=0)))


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"noise_std": {"w": 1}}, "stream 'plate': noise_std of w: there is no such variable"),
        ({"noise_std": {"p": -1}}, "noise_std.*>= 0"),
        ({"field_tolerance": {"pp": 1}}, "field_tolerance of pp: .*did you mean 'p'"),
        ({"virtual": {"a": {"x": 1, "y": 0, "quantity": "w"}}}, "'a' has the quantity w: there"),
        ({"virtual": {"a": {"x": 0.5, "y": 0.5, "quantity": "u"}}}, "'a' at .* is on the mask"),
        ({"virtual": {"a": {"x": "1", "y": 0}}}, "x of the virtual sensor 'a': write a plain"),
    ],
)
def test_a_setting_for_a_variable_is_checked(flow, settings, said):
    with pytest.raises(InputError, match=said):
        Results(flow.setup(**settings))


def test_info_and_plot_take_each_variable(cli, store, tmp_path):
    facts = json.loads(cli("info", store, "--json").out)
    assert (facts["units"], facts["geometry"]) == (channel.UNITS, "grid (y: 9, x: 21)")
    assert facts["masked"] == {"u": 9, "v": 9, "p": 0, "dye": 0}
    assert "u: m s-1; v: m s-1; p: Pa" in cli("info", store).out

    cli("plot", store, "--out", tmp_path / "all.svg")
    cli("plot", store, "--out", tmp_path / "block.svg", "--point", "0.5,0.5")
    for image, shown in (("all", ["u", "v", "p", "dye"]), ("block", ["p", "dye"])):
        text = (tmp_path / f"{image}.svg").read_text()
        assert [
            name for name, units in channel.UNITS.items() if f"{name} ({units})" in text
        ] == shown
    cli("plot", store, "--out", tmp_path / "p.gif", "--variable", "p", "--moments", 2)
    with Image.open(tmp_path / "p.gif") as image:
        assert image.n_frames == 2
    said = cli("plot", store, "--out", tmp_path / "w.png", "--variable", "w", code=2).err
    assert "--variable w: there is no such variable" in said


def test_check_judges_each_sensor_in_its_units_and_each_variable(cli, store, tmp_path):
    reports, stored = check_store(store), open_store(store)
    assert all(0.5 < trial.ratio < 2 for trial in reports[0].trials)
    noises = [trial.noise for trial in reports[0].trials[-4:]]
    assert noises == pytest.approx([0.2, 0.2e-5, 0.002 * 3.6, 0.002], rel=0.2)
    for report, name in zip(reports, channel.UNITS, strict=True):
        assert 0.4 < report.expected_error / rms(stored[name].values - TRUTH[name].values) < 2.5
    assert ["Too few of them" in line for line in advise(*reports)[:4]] == [True, True, False, True]
    printed = cli("check", store, "--frames", 40, "--out", tmp_path / "check.png").out
    rows = [[cell.strip() for cell in line.split("|")[1:3]] for line in printed.splitlines()]
    assert ["s6", "bar"] in rows
    assert [row[0] for row in rows if row][-4:] == list(channel.UNITS)


def test_one_variable_in_kelvin_takes_sensors_in_celsius(cli, tmp_path):
    def warm(data):
        return (300 + data.p - 1e5).assign_attrs(units="K").to_dataset(name="T")

    gappy.train(warm(channel.runs()), decoder="pod", latent=4).save(tmp_path / "T.gappy")
    units = ["degC", "°F", "K", "", "degC", "degC"]
    rows = [f"{0.1 + 0.3 * n:.1f},{n % 2},{unit}" for n, unit in enumerate(units)]
    site = Channel(tmp_path, tmp_path / "T.gappy", rows, "x,y,unit", warm(TRUTH), 0.05)
    readings, truth = site.readings(100), warm(TRUTH)["T"][:100]
    np.testing.assert_allclose(readings[:, 0], truth.sel(x=0.1, y=0) - 273.15, atol=0.3)
    stored = open_store(path := site.replayed(site.payloads(100), name="plate"))
    np.testing.assert_allclose(stored.readings, readings)
    assert stored.sensor_units.values.tolist() == [unit or "K" for unit in units]
    assert rms(stored.field.values - truth.values) < 2 * rms(stored.error) < 0.1 * truth.std()
    (report,) = check_store(path)
    assert report.trials[1].noise == pytest.approx(1.8 * report.trials[0].noise, rel=0.05)
    assert all(0.5 < trial.ratio < 2 for trial in report.trials)
    site.sensors_file.write_text(site.sensors_file.read_text().replace("°F", "degC"))
    with pytest.raises(InputError, match="another sensor table"):
        StoreWriter(path, site.setup())


def test_a_unit_in_the_table_of_a_format_1_store_stays_a_note(tmp_path):
    path = shutil.copytree(
        Path(__file__).parents[1] / "fixtures/format-1/plate.zarr", tmp_path / "s"
    )
    header, *lines = (path / layout.SENSORS).read_text().splitlines()
    lines = [f"{header},unit", *(f"{line},boiler 2" for line in lines)]
    (path / layout.SENSORS).write_text("\n".join(lines))
    fields = StoreReader(path).fields(np.arange(40))
    np.testing.assert_allclose(fields, open_store(path).field, atol=1e-5)


def test_published_snapshots_with_gaps_run_live_as_they_replay(cli, flow, broker, chromium):
    gaps = TRUTH.assign(p=TRUTH.p.where((TRUTH.x > 0.35) | (TRUTH.time < 9)))
    gaps.to_netcdf(data := flow.folder / "gaps.nc")
    facts = json.loads(cli("info", data, "--variable", "u", "--variable", "p", "--json").out)
    assert facts["gaps_percent"] == {"u": 0, "p": pytest.approx(100 * 4 / 21 / 4, abs=0.01)}
    config, heard = flow.config(broker.url), flow.folder / "heard.jsonl"
    with (
        Daemon(config).ready() as daemon,
        Daemon(config, "--out", heard, command="record").ready() as recorder,
        open_page(chromium) as page,
    ):
        cli("publish", data, "--config", config, "--noise", 2e-6)
        await_length(flow.store, 120)
        stored, metrics = open_store(flow.store), fetch(f"{daemon.page}metrics")[1].splitlines()
        values = dict(line.rsplit(" ", 1) for line in metrics if line.startswith("gappy_error"))
        error = float(values['gappy_error{stream="plate",variable="p"}'])
        assert (len(values), error) == (4, pytest.approx(float(stored.p_error[-1])))

        page.goto(daemon.page)
        expect(page.locator(".title")).to_have_text("Reconstructed u", timeout=30_000)
        page.select_option("#variable", "p")
        expect(page.locator(".title")).to_have_text("Reconstructed p", timeout=30_000)
        expect(page.locator("#facts")).to_contain_text(f"expected error {error:.2g} Pa")
        expect(page.locator("#sensors li").nth(6)).to_contain_text("bar")
        page.screenshot(path=flow.folder / "page.png")
        assert (page.errors, recorder.stop(), daemon.stop()) == ([], 0, 0)
    assert np.argwhere(stored.readings.isnull().values).tolist() == [[n, 0] for n in range(90, 120)]
    assert rms(stored.v.values - TRUTH.v.values) < 0.05 * TRUTH.v.std()
    cli("replay", heard, "--config", flow.config(store="again.zarr"))
    assert_same_rows(flow.store, flow.folder / "again.zarr")


def test_the_publisher_finds_its_variables_in_the_model_or_the_table(flow):
    def opened(sensors, model, *names):
        data, table = open_for(sensors, model, [flow.folder / "truth.nc"], Selection(names))
        return [own.name for own in data.variables], exact_readings(data.runs[0], table, data)

    TRUTH.to_netcdf(flow.folder / "truth.nc")
    names, readings = opened(flow.sensors, flow.model_file)
    assert names == list(channel.UNITS)
    np.testing.assert_allclose(opened(flow.sensors, flow.model_file, *"pvu")[1], readings, 1e-6)
    untrained = flow.folder / "none.gappy"
    assert opened(channel.table(*ROWS[:-1], columns=COLUMNS), untrained)[0] == ["p", "u", "v"]
    with pytest.raises(InputError, match="several fields; pass --variable"):
        opened(flow.sensors, untrained)
    with pytest.raises(InputError, match="'s7' reads u, and the snapshots give only p"):
        opened(flow.sensors, flow.model_file, "p")
