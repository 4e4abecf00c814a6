"""`gappy view`."""

import time
from pathlib import Path

from gappy.errors import InputError
from gappy.formats.config import Http
from gappy.terminal.signals import stop_requests

from ..web.server import serve_stores
from .options import checked


def view(
    *stores: Path,
    listen: str = "127.0.0.1:0",
    token_file: Path | None = None,
    token_env: str | None = None,
) -> None:
    """Open stores in the page, with no daemon, until Ctrl-C. A store that grows is followed.

    Example: `gappy view plate.zarr`

    Parameters
    ----------
    stores
        What `gappy run` or `gappy replay` wrote, or a folder that holds such stores.
    listen
        Where to serve the page. Port 0 stands for any free one.
    token_file
        A file with the token that a viewer must present.
    token_env
        The environment variable that holds that token.
    """
    if not stores:
        raise InputError("name a store, or a folder of stores: gappy view plate.zarr")
    if token_file and token_env is not None:
        raise InputError("give --token-file or --token-env, not both")
    http = checked("--listen", lambda at: Http(at, token_env, token_file), listen)
    with serve_stores(http, stores) as page, stop_requests() as stop:
        print(f"Open {page} in a browser. Ctrl-C ends this.", flush=True)
        while not stop.is_set():
            time.sleep(0.1)
