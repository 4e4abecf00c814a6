"""The cases of `benchmarks.plants`. Their files are made on first use, in work/plants.

Simulated plants have "dev" runs to tune on, and other "test" runs to report.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr

from gappy import read_sensors
from gappy.arrays import Floats, Ints
from gappy.snapshots import open_snapshots
from gappy.terminal.outputs import staged
from gappy_sensorsim import example
from gappy_sensorsim.plate import HEATERS

from . import layouts
from .case import Case, Estimated, Run, Source
from .common import NOISE_STD, WORK, command, snapshots_file
from .kuramoto import chaotic_runs

Part = Literal["dev", "test"]

PLANTS = WORK / "plants"

_PLATE_OPTIONS = {
    "train": "--runs 8 --seed 0",
    "test": "--runs 3 --seed 1",
    "built-test": "--runs 3 --seed 2 --as-built",
    "dev": "--runs 2 --seed 3",
    "built-dev": "--runs 2 --seed 4 --as-built",
}
_PLATE_NOISE_STD = 0.1  # K

_CHAOTIC_RUNS = {"train": (8, 2000, 0), "test": (3, 1000, 1), "dev": (2, 1000, 2)}
_CHAOTIC_NOISE_STD = 0.05

_FIRE_TESTS = [3, 16, 10, 15]  # kept out of training

_ADVECTION_MUS = {"test": (0.83, 0.97, 1.12), "dev": (0.88, 1.07)}
# What each change adds to a field u at (x, y), when the share `age` of its run has gone by.
CHANGES: dict[str, Callable[[Floats, Floats, Floats, Floats], Floats]] = {
    "raised": lambda u, x, y, age: np.full_like(u, 0.02),
    "tilted": lambda u, x, y, age: 0.03 * x,
    "fading": lambda u, x, y, age: -0.1 * age * u,
    "warm spot": lambda u, x, y, age: 0.08 * np.exp(-((x - 0.3) ** 2 + (y + 0.2) ** 2) / 0.25),
}


def plate_cases(part: Part = "test") -> Iterator[Case]:
    variants = {"drawn": part, "as built": f"built-{part}"}
    for variant, inputs in product(variants, ((), tuple(HEATERS))):
        train = Source(_plate_file("train"), "temperature", inputs)
        test = train.at(_plate_file(variants[variant])).runs
        name = f"{variant}, inputs" if inputs else variant
        sites = layouts.inside(train.geometry, 12) | layouts.on_edge(train.geometry, 8)
        for layout, points in sites.items():
            yield Case(name, layout, train, test, points, _PLATE_NOISE_STD)


def chaos_cases(part: Part = "test") -> Iterator[Case]:
    train = Source(_chaos_file("train"), "u")
    test = train.at(_chaos_file(part)).runs
    sites = {"4, uneven": np.array([3, 17, 35, 50])} | layouts.anywhere(train.geometry, 4, draws=2)
    for layout, points in sites.items():
        yield Case("KS", layout, train, test, points, _CHAOTIC_NOISE_STD, nonlinear=True)


def changed_cases(part: Part = "test") -> Iterator[tuple[Case, float]]:
    """Each case, and the RMS of its change at the points without a sensor."""
    train = Source(snapshots_file("advection", "train"), "field")
    x, y = train.geometry.positions.T
    plain = [
        Run(np.asarray(run.times), run.read(), np.empty((len(run), 0)))
        for run in open_snapshots([snapshots_file("advection", "test")]).runs
        if run.labels["mu"][0] in _ADVECTION_MUS[part]
    ]
    placed = read_sensors(example.SENSORS).sampling(train.geometry).argmax(axis=1)
    sites = {"12, placed": placed} | layouts.inside(train.geometry, 12)
    for name, change in CHANGES.items():
        test = tuple(
            Run(times, fields + change(fields, x, y, times[:, None] / times[-1]), inputs)
            for times, fields, inputs in plain
        )
        for layout, points in sites.items():
            case = Case(name, layout, train, test, points, NOISE_STD, nonlinear=True)
            yield case, case.score([Estimated(run.fields) for run in plain]).error


def measured_cases(folder: Path) -> Iterator[Case]:
    """`folder` holds the public data. A "standard" layout is a fixed choice of points."""
    for cases in (_battery, _burning_wall, _room_fire, _sea):
        yield from cases(folder)


def weather_cases(folder: Path) -> Iterator[Case]:
    whole = xr.load_dataset(folder / "era5_uk_2019-03.nc")
    cut = 3 * whole.sizes["time"] // 4
    train = Source(_netcdf("era5-train", lambda: whole.isel(time=slice(cut))), "t2m")
    last = _netcdf("era5-test", lambda: whole.isel(time=slice(cut, None)))
    yield from _measured("ERA5", train, last, layouts.inside(train.geometry, 12, draws=1), 0.1)


def _battery(folder: Path) -> Iterator[Case]:
    plain = Source(folder / "battery_simulated.nc", "temperature")
    driven = replace(plain, inputs=("heater", "ambient"))
    sites = {"4, standard": np.array([13, 41, 60, 95])}
    sites |= layouts.inside(plain.geometry, 4) | layouts.on_edge(plain.geometry, 4, draws=0)
    for name, train in (("battery", plain), ("battery, inputs", driven)):
        yield from _measured(name, train, folder / "battery_measured.nc", sites, 0.03)


def _burning_wall(folder: Path) -> Iterator[Case]:
    train = Source(folder / "sbi_simulated.nc", "heat_flux")
    sites = {"4, standard": np.array([0, 6, 13, 20])} | layouts.anywhere(train.geometry, 4, draws=2)
    yield from _measured("burning wall", train, folder / "sbi_measured.nc", sites, 1.0)


def _room_fire(folder: Path) -> Iterator[Case]:
    whole = xr.load_dataset(folder / "nist_fire.nc")
    train = Source(_netcdf("fire-train", lambda: whole.drop_sel(run=_FIRE_TESTS)), "temperature")
    sites = {"7, standard": np.array([8, 13, 27, 34, 46, 52, 66])}
    sites |= layouts.anywhere(train.geometry, 7, draws=2)
    for number in _FIRE_TESTS:
        test = _netcdf(f"fire-{number}", partial(whole.sel, run=[number]))
        yield from _measured(f"room fire {number}", train, test, sites, 1.0)


def _sea(folder: Path) -> Iterator[Case]:
    whole = xr.load_dataset(folder / "ostia_monthly.nc")
    cut = 3 * whole.sizes["time"] // 4
    first = _netcdf("ostia-train", lambda: whole.isel(time=slice(cut)))
    last = _netcdf("ostia-test", lambda: whole.isel(time=slice(cut, None)))
    train = Source(first, "surface_temperature")
    yield from _measured("OSTIA", train, last, layouts.inside(train.geometry, 12, draws=2), 0.1)


def _measured(
    name: str, train: Source, test: Path, sites: dict[str, Ints], noise_std: float
) -> Iterator[Case]:
    runs = train.at(test).runs
    for layout, points in sites.items():
        yield Case(name, layout, train, runs, points, noise_std, measured=True)


def _plate_file(part: str) -> Path:
    if not (path := PLANTS / f"plate-{part}.zarr").exists():
        command("solve", "plate", *_PLATE_OPTIONS[part].split(), "--out", path)
    return path


def _chaos_file(part: str) -> Path:
    return _netcdf(f"ks-{part}", lambda: chaotic_runs(*_CHAOTIC_RUNS[part]))


def _netcdf(name: str, make: Callable[[], xr.Dataset]) -> Path:
    if not (path := PLANTS / f"{name}.nc").exists():
        with staged(path) as draft:
            make().to_netcdf(draft)
    return path
