"""A tracker's memory as bytes, for a checkpoint: a list of raw arrays.

Format 3 is a header, the schedule, the holds, the log's times and readings, its doubts unless all
are 0, a sketch of the offsets' patterns, and the window's three filters, each as its settings and
its memory. Format 2 had the log in one piece, and every offset in the belief. Format 1 was the four
arrays of one filter that knew no inputs and no discrepancy.
"""

from collections.abc import Iterator, Sequence
from dataclasses import astuple
from itertools import chain, islice

import numpy as np
from scipy import linalg

from ..arrays import Array, Floats
from ..solver.filter import Filter
from ..solver.process import Process
from ..solver.state import Memory, Settings
from ..solver.tracking import Schedule, Tracking
from ..solver.window import Window

VERSION = 3

_FIELDS_1 = {
    "track": [("time", "f8"), ("frames", "i8"), ("rest", "V24")],
    "watch": [("health", "i8"), ("bias", "f8"), ("calm", "i8"), ("last", "f8"), ("repeats", "i8")],
}


def pack(tracking: Tracking) -> list[bytes]:
    window, process = tracking.window, tracking.process
    arrays = [np.array(astuple(tracking.schedule), np.int64), tracking.holds]
    readings, doubts = _halves(window.log[: window.length])
    arrays += [readings, doubts if doubts.any() else doubts[:0], _sketch(process)]
    for own in (window.start, window.middle, window.end):
        arrays += [np.array(own.settings, float), *own.memory]
    return [_header(process, VERSION), *(array.tobytes() for array in arrays)]


def unpack(parts: Sequence[bytes], process: Process) -> Tracking:
    """A memory made for other inputs, offsets or `tracking` means nothing here: start cold."""
    tracking = Tracking(process)
    log = tracking.window.log
    if len(parts) == 4:
        _upgrade(parts, tracking.window.end)
        tracking.window = Window.after(tracking.window.end)
        return tracking
    if parts and parts[0] == _header(process, VERSION) and _is_like(parts[5], _sketch(process)):
        pieces, rest, read = _halves(log), iter(parts[6:]), _memory
    elif parts and parts[0] == _header(process, 2):
        pieces, rest, read = [log], iter(parts[4:]), _memory_2
    else:
        return tracking
    tracking.schedule = Schedule(*np.frombuffer(parts[1], np.int64).tolist())
    _fill(tracking.holds, parts[2])
    for piece, content in zip(pieces, parts[3:], strict=False):
        _fill(piece[: len(content) // piece[0].nbytes], content)
    filters = []
    for live in (False, False, True):
        settings, memory = Settings(*np.frombuffer(next(rest)).tolist()), read(rest, process)
        centres = len(process.discrepancy.centres) * bool(settings.size)
        if len(memory.mean) != len(tracking.window.end.memory.mean) + centres:
            raise ValueError("the saved belief does not suit these sensors")
        filters.append(Filter(process, settings, memory, live))
    tracking.window = Window._make([*filters, log])
    return tracking


def _halves(log: Floats) -> list[Floats]:
    """The times with the readings, and the doubts."""
    middle = 1 + log.shape[1] // 2
    return [log[:, :middle], log[:, middle:]]


def _header(process: Process, version: int) -> bytes:
    shape = [version, process.corrects, process.rate], process.rig.inputs, process.offsets > 0
    return np.concatenate(shape, dtype=np.int64).tobytes()


def _sketch(process: Process) -> Floats:
    """Enough of the patterns to tell when a new `accuracy` has changed their sense."""
    patterns = process.split.patterns
    return np.asarray(np.arange(1, len(patterns) + 1) @ patterns)


def _is_like(content: bytes, sketch: Floats) -> bool:
    if content == sketch.tobytes():
        return True
    return len(content) == sketch.nbytes and np.allclose(np.frombuffer(content), sketch, 1e-3, 0)


def _memory(parts: Iterator[bytes], process: Process) -> Memory:
    mean, covariance = (np.frombuffer(next(parts)).copy() for _ in range(2))
    memory = Memory(mean, covariance.reshape(len(mean), len(mean)), *process.blank()[2:])
    for array in memory[2:]:
        _fill(array, next(parts))
    return memory


def _memory_2(parts: Iterator[bytes], process: Process) -> Memory:
    """Many offsets are split into their patterns' amounts and the rest."""
    old = _memory(chain(islice(parts, 5), [process.blank().rest.tobytes()]), process)
    rows = np.flatnonzero(process.split.rest)
    if not len(rows):
        return old
    own, patterns = slice(process.rate + 1, process.rate + 1 + len(rows)), process.split.patterns
    amounts = process.split.gauge[rows].T
    left = np.eye(len(rows)) - patterns[rows] @ amounts
    old.rest[:, rows] = (
        left @ old.mean[own],
        (left @ old.covariance[own, own] * left).sum(1).clip(0),
    )
    turn = linalg.block_diag(np.eye(own.start), amounts, np.eye(len(old.mean) - own.stop))
    return old._replace(mean=turn @ old.mean, covariance=turn @ old.covariance @ turn.T)


def _fill(array: Array, content: bytes) -> None:
    array[...] = np.frombuffer(content, array.dtype).reshape(array.shape)


def _upgrade(parts: Sequence[bytes], own: Filter) -> None:
    """Its belief was over the latent and the rate."""
    known = [*range(len(own.process.atlas.spread)), own.process.rate]
    own.memory.mean[known] = np.frombuffer(parts[0])
    own.memory.covariance[np.ix_(known, known)] = np.frombuffer(parts[1]).reshape(len(known), -1)
    track = np.frombuffer(parts[2], _FIELDS_1["track"])[0]
    own.track["time"], own.track["frames"] = track["time"], track["frames"]
    watch = np.frombuffer(parts[3], _FIELDS_1["watch"])
    for name in ("health", "last", "repeats"):
        own.memory.watch[name] = watch[name]
