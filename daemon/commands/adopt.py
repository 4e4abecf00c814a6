"""`gappy adopt`."""

from pathlib import Path

from gappy.formats.config import read_config

from ..live.adopting import adopt_streams
from .options import Streams

_LISTED = 10  # stores


def adopt(*, config: Path, stream: Streams = ()) -> None:
    """Go on in the same stores with the model and sensors that are now configured.

    Old rows keep their values, and the model that made them. A running daemon does the same when
    it gets SIGHUP.

    Example: `gappy adopt --config config.toml`

    Parameters
    ----------
    config
        The configuration file.
    stream
        Adopt only for this stream. Repeat it for several.
    """
    count = 0
    for store, changes in adopt_streams(read_config(config).only(stream).streams):
        if changes and (count := count + 1) <= _LISTED:
            print(f"{store} goes on with: {'; '.join(changes)}")
    if count > _LISTED:
        print(f"So do {count - _LISTED} more stores")
    if not count:
        print("Nothing to adopt: no store has another model or sensors than those configured")
