"""What each forked `gappy` would otherwise load for itself."""

import gc

import pytest  # noqa: F401 (a child runs the imports of its parent's script again)
import xarray as xr
from numba.core.registry import cpu_target

import gappy.terminal.cli  # noqa: F401 (for the children)
import gappy_daemon.commands.record
import gappy_daemon.commands.run  # noqa: F401 (for the children)

cpu_target.target_context.refresh()  # Numba imports most of itself for the first kernel
xr.Dataset(coords={"x": [0]}, data_vars={"a": ("x", [0])})  # xarray then looks for Dask and Pint
gc.freeze()
