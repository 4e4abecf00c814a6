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
    from .formats.sensors import Sensors, read_sensors
    from .model import Model
    from .solver.state import Health, Status
    from .tracker import Estimate, Tracker

__all__ = [
    "Estimate",
    "Health",
    "InputError",
    "Model",
    "Sensors",
    "Status",
    "Tracker",
    "load",
    "read_sensors",
]

_HOMES = (".errors", ".solver.state", ".formats.sensors", ".formats.model_file", ".tracker")


def __getattr__(name: str) -> Any:
    """Names load on first use, so that `gappy --help` does not wait for Numba."""
    if name in __all__:
        for home in _HOMES:
            if found := getattr(import_module(home, __name__), name, None):
                return found
    raise AttributeError(f"module 'gappy' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
