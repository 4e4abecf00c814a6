"""Loads the demo's kernels, so that the daemons that are forked afterwards start at once."""

import gappy
import gappy_daemon.commands.adopt  # noqa: F401 (for the children)
from gappy_sensorsim import example

from .common import NOISE_STD

gappy.Tracker(gappy.load(example.MODEL), gappy.read_sensors(example.SENSORS), NOISE_STD).compile()
