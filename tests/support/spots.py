"""A plate of any number of points, with a closed form: three hot spots that circle and pulse."""

import numpy as np
import xarray as xr

PERIOD = 113.7  # snapshots, a second apart

_SPOTS = ((1, 0.2), (-1, 0.16), (2, 0.24))  # turns in a period, and width


def temperature(x, y, time):
    """The arguments broadcast."""
    field = np.float32(300)
    for number, (turns, width) in enumerate(_SPOTS):
        angle = 2 * np.pi * turns * np.asarray(time) / PERIOD + 2 * number
        across, up = np.float32(0.5 + 0.3 * np.array([np.cos(angle), np.sin(angle)]))
        height = np.float32(20 + 8 * np.sin(angle + number))
        field = field + height * np.exp(((x - across) ** 2 + (y - up) ** 2) / (-2 * width**2))
    return field


def as_built(x, y, time):
    """With a slope and a warm corner that the snapshots lack."""
    return temperature(x, y, time) + 3 * x - 1 + 4 * np.exp(-(x**2 + (y - 1) ** 2) / 0.1)


def on_grid(side, count):
    ticks = np.linspace(0, 1, side, dtype=np.float32)
    return _snapshots(("y", "x"), {"x": ticks, "y": ticks}, ticks, ticks[:, None], count)


def on_mesh(points, count):
    """Scattered nodes in no order, which lie closer together towards one edge."""
    x, y = np.random.default_rng(0).random((2, points), np.float32) ** np.float32([[1.5], [1]])
    return _snapshots(("node",), {"x": ("node", x), "y": ("node", y)}, x, y, count)


def _snapshots(dims, coordinates, x, y, count):
    values = np.empty((count, *np.broadcast_shapes(x.shape, y.shape)), np.float32)
    for time in range(count):
        values[time] = temperature(x, y, time)
    times = {"time": ("time", np.arange(count, dtype=float), {"units": "s"})}
    return xr.Dataset({"T": (("time", *dims), values, {"units": "K"})}, coordinates | times)
