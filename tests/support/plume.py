"""A problem with two parameters and a closed form: a puff that circles, spreads and decays."""

import numpy as np
import xarray as xr

DURATION = 2.0


def plume(speeds, diffusivities, shape=(14, 18), steps=100):
    """One run for each pair of parameters."""
    time = np.linspace(0, DURATION, steps + 1)
    y, x = np.linspace(0, 1, shape[0]), np.linspace(0, 1.2, shape[1])
    t = time[None, :, None, None]
    speed, diffusivity = (np.reshape(p, (-1, 1, 1, 1)) for p in (speeds, diffusivities))
    width = 0.04 + 2 * diffusivity * t
    apart = (x - 0.6 - 0.3 * np.cos(speed * t)) ** 2 + (
        y[:, None] - 0.5 - 0.3 * np.sin(speed * t)
    ) ** 2
    field = 0.2 + 0.8 * np.exp(-0.3 * t) * 0.04 / width * np.exp(-apart / (2 * width))
    return xr.Dataset(
        {"field": (("run", "time", "y", "x"), field.astype(np.float32), {"units": "kg m-3"})},
        {
            "speed": ("run", np.asarray(speeds, float)),
            "diffusivity": ("run", np.asarray(diffusivities, float)),
            "time": ("time", time, {"units": "s"}),
            "y": ("y", y, {"units": "m"}),
            "x": ("x", x, {"units": "m"}),
        },
    )


def training_runs(count=30, **size):
    """Scattered over speeds 1.6 to 2.0 and diffusivities 0.008 to 0.012."""
    numbers = np.arange(count)
    return plume(1.6 + 0.4 * numbers / (count - 1), 0.008 + 0.004 * (numbers * 0.618 % 1), **size)


def unseen_runs(count=4, **size):
    random = np.random.default_rng(1)
    return plume(random.uniform(1.6, 2.0, count), random.uniform(0.008, 0.012, count), **size)
