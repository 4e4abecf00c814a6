"""Reconstruct a whole physical field from a dozen sensors.

model = gappy.load("plate.gappy")
tracker = gappy.Tracker(model, gappy.read_sensors("sensors.csv"), noise_std=0.0058)
estimate = tracker.update(readings, time=t)
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError
    from .formats.model_file import load
    from .formats.sensors import Sensors, read_sensors, write_sensors
    from .model import Model
    from .solver.state import Health, Status
    from .tracker import Estimate, Estimates, Tracker

_HOMES = {
    ".errors": ["InputError"],
    ".formats.model_file": ["load"],
    ".formats.sensors": ["Sensors", "read_sensors", "write_sensors"],
    ".model": ["Model"],
    ".solver.state": ["Health", "Status"],
    ".tracker": ["Estimate", "Estimates", "Tracker"],
    "gappy_daemon.lazy.engine": ["open_store"],
    "gappy_training.evaluate": ["evaluate"],
    "gappy_training.place": ["place"],
    "gappy_training.train": ["train"],
}

__all__ = [
    "Estimate",
    "Estimates",
    "Health",
    "InputError",
    "Model",
    "Sensors",
    "Status",
    "Tracker",
    "evaluate",
    "load",
    "open_store",
    "place",
    "read_sensors",
    "train",
    "write_sensors",
]


def __getattr__(name: str) -> Any:
    """Names load on first use, so that `gappy --help` does not wait for Numba."""
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(home, __name__), name)
    raise AttributeError(f"module 'gappy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
