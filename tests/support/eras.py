"""A site whose model and sensors change while its store goes on."""

import numpy as np

import gappy
from gappy.formats.config import read_config
from gappy.formats.sensors import Sensors
from gappy_daemon.recordings.source import NO_HINTS
from gappy_daemon.replaying import Job, replay_job

from .site import Site


def changed(site, model=None, name="changed"):
    """The same plant and store, with s02 removed, s03 moved and two sensors added in front."""
    geometry, old = site.model.geometry, site.sensors
    kept = [row for row, own in enumerate(old.ids) if own != "s02"]
    places = np.vstack([geometry.positions[[40, 170]], old.positions(geometry)[kept]])
    ids = ["new-one", "n2", *(old.ids[row] for row in kept)]
    places[ids.index("s03")] = geometry.positions[100]
    gappy.write_sensors(
        Sensors.at(places, geometry.axes, ids), table := site.folder / f"{name}.csv"
    )
    return Site(site.folder, model or site.model_file, table, site.truth)


def replay(site, start, stop, **settings):
    """Some of a site's frames into its own store. Returns the configuration."""
    config = site.config(**settings)
    recording = site.recording(site.payloads(stop)[start:])
    replay_job(Job(read_config(config).streams, NO_HINTS, [recording]))
    return config
