"""Results and alarms of a field that is too large to decode for each frame."""

import json

import numpy as np
import pytest
from scipy.stats import norm

import gappy
from gappy.formats.config import read_config
from gappy.formats.sensors import write_sensors
from gappy_daemon.alarms.levels import LEVEL, Basis
from gappy_daemon.ingest.rows import Frames, solve
from gappy_daemon.live.results import Results
from gappy_daemon.setup import Setup
from tests.support import spots
from tests.support.site import Site

MIDDLE = {"x": 0.5, "y": 0.5}
HOT = {"name": "hot", "watch": "max", "above": 340.0, "variable": "T"}
ALARMS = [
    HOT,
    {"name": "low", "watch": "min", "below": 0.0, "variable": "p", "within": ["y=0.6:1"]},
    HOT | {"name": "middle", "watch": "middle"},
    HOT | {"name": "maybe", "probability": 0.01},
    HOT | {"name": "surely", "probability": 0.99, "watch": "min"},
    HOT | {"name": "maybe-middle", "probability": 0.01, "watch": "middle"},
    HOT | {"name": "soon", "ahead": 0.01, "probability": 0.2},
]


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    """Two variables, of which one has a mask, with frames from a plant that differs."""
    folder, snapshots = tmp_path_factory.mktemp("large"), spots.on_grid(261, 16)
    snapshots["p"] = (1e3 * (310 - snapshots["T"])).where(snapshots.x < 0.3)
    model = gappy.train(snapshots, variable=["T", "p"], decoder="pod", latent=4)
    model.save(folder / "model.gappy")
    write_sensors(sensors := gappy.place(model, 8, measure="T"), folder / "sensors.csv")
    site = Site(folder, folder / "model.gappy", folder / "sensors.csv", None, 0.05)
    setup = Setup(read_config(site.config(virtual={"middle": MIDDLE}, alarm=ALARMS)).streams[0])
    setup.compile()
    numbers = np.arange(100)
    readings = spots.as_built(*sensors.positions(model.geometry).T, numbers[:, None] / 7)
    rows = solve(Frames(numbers * 10**9 // 260, numbers, readings), setup.tracker.fresh())
    assert rows.reach[-3:].all()
    return setup, rows.part(slice(-3, None))


@pytest.fixture
def fields(solved, monkeypatch):
    """Those of the frames. From then on no whole field can be had."""
    setup, rows = solved
    found = setup.tracker.to_xarray(rows)
    monkeypatch.setitem(vars(setup.model.decoder), "decode", None)
    return found


def test_a_result_has_each_variables_true_extremes_and_the_virtual_sensors(solved, fields):
    (setup, rows), last = solved, fields.isel(time=-1)
    results = Results(setup)
    results.add("", rows)
    said = json.loads(next(results.due(0.0))[1])
    for name in ("T", "p"):
        for kind, value in (("min", last[name].min()), ("max", last[name].max())):
            assert said[f"{name}_{kind}"] == pytest.approx(float(value), rel=3e-7)
            assert said[f"{name}_{kind}"] == last[name].sel(said[f"{name}_{kind}_at"])
    assert said["virtual"] == {"middle": {"T": pytest.approx(float(last["T"].sel(MIDDLE)))}}


def test_alarms_watch_the_true_extremes_with_margins_from_a_sample(solved, fields):
    (setup, rows), field, used = solved, fields["T"].values, np.ones(8, bool)
    levels = setup.alarms.levels
    margins = levels.margins(Basis.of(rows, used))
    found = levels.measure(rows, margins)
    alone = [levels.measure(rows.part([row]), margins)[0] for row in range(3)]
    np.testing.assert_array_equal(found, alone)
    within = fields.p.sel(y=slice(0.6, 1))
    exact = [field.max(axis=(1, 2)), within.min(["x", "y"]), field[:, 130, 130]]
    np.testing.assert_allclose(found[:, LEVEL, :3].T, exact, rtol=1e-6)
    assert within[-1].sel(levels.describe(1, found[-1])["at"]) == pytest.approx(found[-1, LEVEL, 1])

    frame = rows.latent[-1], used, rows.errors[-1], rows.discrepancy[-1], rows.reach[-1]
    margin = norm.ppf(0.99) * setup.tracker.std(*frame)[0]
    raised, lowered = field[-1] + margin, field[-1] - margin
    expected = [raised.max(), lowered.min(), raised[130, 130]]
    np.testing.assert_allclose(found[-1, LEVEL, 3:6], expected, atol=0.03 * margin.max())
    assert margin[130, 130] > 0.1 * margin.max()


def test_the_mismatch_is_the_rms_of_the_correction_though_taken_from_a_sample(solved):
    setup, rows = solved
    correction = (setup.tracker.fields(rows) - setup.model.decode(rows.latent))[:, 0]
    expected = np.sqrt(np.mean(correction.astype(float) ** 2, axis=(1, 2)))
    np.testing.assert_allclose(rows.mismatches[:, 0], expected, rtol=1e-3)
