"""`export --smooth`, `export --model` and `forecast`, on the store of a rod."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import gappy
from gappy.formats.payload import encode_frame
from gappy.terminal.cli import main
from tests.support import rod
from tests.support.site import START, open_store

FRAMES = 300


@pytest.fixture(scope="module")
def rig(driven, tmp_path_factory):
    """A frame a second, of which one came after the others."""
    site = rod.site(tmp_path_factory.mktemp("rod"), driven, as_built=False)
    rows = list(enumerate(site.readings(FRAMES).tolist()))
    rows.insert(120, rows.pop(100))
    payloads = [encode_frame(site.sensors.ids, row, time=START + n) for n, row in rows]
    lines = (
        f'{{"tst": {START + max(n, k)}, "topic": "t", "payload": {p.decode()}}}\n'
        for k, ((n, _), p) in enumerate(zip(rows, payloads, strict=True))
    )
    (site.folder / "log").write_text("".join(lines))
    config = site.config(topic="t", time_scale=1, virtual={"tip": {"x": 0.25}})
    main(["replay", str(site.folder / "log"), "--config", str(config)])
    return site


def seconds(dataset):
    return (dataset.time.values.astype(np.int64) / 1e9 - START).round(6).tolist()


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


@pytest.fixture
def written(cli, rig, tmp_path):
    def run(command, *options, plan=None, code=0):
        if plan:
            (tmp_path / "plan.csv").write_text(plan)
            options = (*options, "--plan", tmp_path / "plan.csv")
        said = cli(command, rig.store, "--out", tmp_path / "a.nc", "--force", *options, code=code)
        return said.err if code else xr.load_dataset(tmp_path / "a.nc")

    return run


def test_smoothing_a_store_gives_the_trackers_fields_in_order_of_time(written, rig):
    found = written("export", "--smooth")
    tracker = gappy.Tracker(rig.model, rig.sensors, rig.noise_std)
    expected = tracker.smooth(rig.readings(FRAMES), START + np.arange(FRAMES))
    assert seconds(found) == list(range(FRAMES))
    np.testing.assert_allclose(found.field, tracker.fields(expected), atol=1e-5)
    np.testing.assert_allclose((found["std"] ** 2).mean("x") ** 0.5, found.error, rtol=1e-4)
    assert not found.status.any()


def test_a_span_is_smoothed_with_what_lies_beyond_it(written):
    whole = written("export", "--smooth")
    part = written("export", "--smooth", "--from", START + 90, "--to", START + 130, "--every", 20)
    xr.testing.assert_equal(part, whole.isel(time=[90, 110, 130]))


def test_another_model_may_have_other_points_units_and_inputs(written, rig, tmp_path):
    kelvin = (rod.runs(4, 200).temperature + 273.15).assign_attrs(units="K").rename("T")
    finer = kelvin.interp(x=np.linspace(0, 1, 61))
    gappy.train(finer, decoder="pod", latent=5).save(tmp_path / "other.gappy")
    found = written("export", "--model", tmp_path / "other.gappy")
    assert (found.sizes["sensor"], found["std"].shape) == (6, (FRAMES, 61))
    assert rms(found.field[:, ::2] - 273.15 - rig.truth[:FRAMES]) < 0.05
    gappy.train(finer[..., :20], decoder="pod", latent=2).save(tmp_path / "other.gappy")
    assert "does not suit" in written("export", "--model", tmp_path / "other.gappy", code=2)


def test_a_forecast_has_the_stores_layout_and_ends_exactly(written, rig):
    found = written("forecast", "--ahead", 3.5)
    assert seconds(found) == [300, 301, 302, 302.5]
    assert set(found.data_vars) == {*open_store(rig.store).data_vars, "std"}
    np.testing.assert_allclose(found.readings[:, 6:], [rig.inputs[FRAMES - 1]] * 4)
    assert rms(found.field[0] - rig.truth[FRAMES]) < rig.noise_std


@pytest.mark.parametrize("at", [None, 199])
@pytest.mark.parametrize("spelling", ["elapsed", "epoch", "dates and kW"])
def test_a_forecast_follows_a_plan(written, rig, at, spelling):
    first = FRAMES - 1 if at is None else at
    plan = pd.DataFrame(rig.inputs[first : first + 61], columns=["heater", "fan"])
    times = np.arange(61) + (START + first) * (spelling != "elapsed")
    plan.insert(0, "time", pd.to_datetime(times, unit="s") if "dates" in spelling else times)
    if "kW" in spelling:
        plan["heater (kW)"] = plan.pop("heater") / 1000
    options = () if at is None else ("--at", START + at + 0.5)
    found = written("forecast", "--ahead", "1min", *options, plan=plan.to_csv(index=False))
    truth = rig.truth[first + 1 : first + 61]
    assert seconds(found) == list(range(first + 1, first + 61))
    assert rms(found.field - truth) < 0.02 * rms(truth - rig.truth[first])


def test_a_forecast_as_a_table_has_the_virtual_sensors(cli, rig, tmp_path):
    cli("forecast", rig.store, "--ahead", 20, "--out", tmp_path / "a.csv")
    table = pd.read_csv(tmp_path / "a.csv")
    assert table.tip[0] == pytest.approx(np.interp(0.25, rod.X, rig.truth[FRAMES]), abs=0.05)
    assert table.tip_std.is_monotonic_increasing


@pytest.mark.parametrize(
    ("options", "plan", "said"),
    [
        ([], "time,boiler\n0,1\n", "the model's inputs are heater, fan"),
        ([], "time,fan,heatr\n0,1,2\n", "'heatr', which is no input"),
        ([], "time,fan\n0,high\n", "'high' is not a number"),
        ([], "time,fan\n2020-01-01T00:00Z,1\n", "check its times"),
        ([], "time,heater (K)\n0,1\n", "K cannot be converted"),
        (["--at", START - 1], None, "has no frame up to"),
    ],
)
def test_a_forecast_that_cannot_be_made_is_refused(written, options, plan, said):
    assert said in written("forecast", "--ahead", 9, *options, plan=plan, code=2)


def test_a_model_without_a_law_gives_no_forecast(cli, rig, tmp_path):
    replace(rig.model, law=None).save(tmp_path / "still.gappy")
    store = rig.replayed(rig.payloads(3), model=tmp_path / "still.gappy")
    assert "no law" in cli("forecast", store, "--ahead", 9, "--out", tmp_path / "a.nc", code=2).err
