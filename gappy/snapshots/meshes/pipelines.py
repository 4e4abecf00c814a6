"""Running VTK's readers: one step at a time, and with their complaints as errors."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from vtkmodules.vtkCommonCore import vtkLogger, vtkObject, vtkOutputWindow, vtkStringOutputWindow
from vtkmodules.vtkCommonExecutionModel import vtkStreamingDemandDrivenPipeline

from ...errors import InputError
from ..series import Entry
from .blocks import Blocks, leaves

Maker = Callable[[], Any]  # of a reader that is set up for its file

# After these, which are mere warnings to it, VTK goes on with values that were never read.
_DAMAGE = re.compile(r"ERROR|Error reading|premature|unexpected e(nd|of)", re.IGNORECASE)
_ORIGIN = re.compile(r"^.*?(\(0x[0-9a-f]+\): |line \d+\n)", re.DOTALL)


@contextmanager
def listening(path: object) -> Iterator[None]:
    before, window = vtkOutputWindow.GetInstance(), vtkStringOutputWindow()
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    vtkObject.GlobalWarningDisplayOn()
    vtkOutputWindow.SetInstance(window)
    try:
        yield
    finally:
        vtkOutputWindow.SetInstance(before)
    for message in str(window.GetOutput()).split("\n\n"):
        if _DAMAGE.search(message):
            reason = " ".join(_ORIGIN.sub("", _ORIGIN.sub("", message)).split())[:300]
            raise InputError(f"cannot read {path}, which may be cut off or damaged: {reason}")


def entries_of(path: Path, make: Maker, parts: Sequence[str], units: bool = False) -> list[Entry]:
    """With `units`, an array's name may end in its unit."""

    def step(time: float | None) -> Blocks:
        source = str(path) if len(times) < 2 else f"{path} at {time:g} s"
        return Blocks(leaves(output_of(path, make, time)), source, parts, units)

    with listening(path):
        reader = _reader(make)
        reader.UpdateInformation()
        times = reader.GetOutputInformation(0).Get(vtkStreamingDemandDrivenPipeline.TIME_STEPS())
    times = times or [None]
    return [Entry(partial(step, time), str(path), time and as_meant(time)) for time in times]


def as_meant(time: float) -> float:
    """0.01 for the 0.009999999776482582 that single precision makes of it."""
    single = np.float32(time)
    return float(str(single)) if float(single) == time and len(repr(time)) > 15 else time


def output_of(path: Path, make: Maker, time: float | None = None) -> Any:
    """It holds until the reader's next step."""
    with listening(path):
        reader = _reader(make)
        if time is None:
            reader.Update()
        else:
            reader.UpdateTimeStep(time)
    return reader.GetOutputDataObject(0)


@lru_cache(1)
def _reader(make: Maker) -> Any:
    """A reader holds its mesh. So one is kept, but not one for each of a thousand files."""
    return make()
