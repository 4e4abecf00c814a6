"""Looking ahead from one of a store's frames."""

from contextlib import suppress

import msgspec
import numpy as np

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats.times import SECOND, format_time
from gappy.solver.state import Health, Status
from gappy.tracker import Tracker
from gappy.tracker.plans import Plan

from ..ingest.rows import YEAR_2100, Rows, solve
from ..ingest.trackers import Order
from . import layout
from .reader import StoreReader
from .solving import Timeline

_RECENT = 256  # rows, among which the live tracker's last is looked for


class _Saved(msgspec.Struct):
    """The part of a checkpoint that is the live tracker's."""

    memory: list[bytes] = []
    order: Order = msgspec.field(default_factory=Order)


class Outlook:
    def __init__(self, reader: StoreReader, at: int | None = None, warm_up: bool = True) -> None:
        """From the last frame up to the time `at`, and with nothing known that came after it.

        The newest frame has the daemon's own tracker. For any other, a cold one is warmed up.
        """
        reader.tracker.check_foresight(str(reader.path))
        if not reader.length:
            raise InputError(f"{reader.path} has no frames yet, so there is none to start from")
        if not (live := _live(reader, at)) and not warm_up:
            raise InputError(
                f"the checkpoint of {reader.path} is not its newest frame's; try again"
            )
        self.tracker, self._origin = live or _warmed_up(reader, at)
        self.time = int(self._origin.time[-1])

    def rows(self, ahead: Floats, plan: Plan | None = None) -> Rows:
        """For ascending seconds after `time`. Their readings are missing, but for the inputs'."""
        ahead, gauges, origin = np.asarray(ahead, float), self.tracker.gauges, self._origin
        found = self.tracker.forecast(ahead, plan)
        found.status[:] |= np.uint8(Status(int(origin.status[-1])).doubts)
        readings = np.full(found.health.shape, np.nan)
        readings[:, gauges.inputs] = found.inputs
        if plan is None:
            found.health[:, gauges.inputs] = Health.HELD
        times = self.time + np.round(ahead * SECOND).astype(np.int64)
        others = (getattr(found, name) for name in Rows._fields[3:])
        return Rows(times, np.full(len(times), -1), readings, *others)


def _live(reader: StoreReader, at: int | None) -> tuple[Tracker, Rows] | None:
    # A daemon that runs may have replaced the checkpoint since the store was opened.
    with suppress(OSError, ValueError, msgspec.DecodeError):
        checkpoint = layout.checkpoint_file(reader.path, reader.attrs["commit"])
        saved = msgspec.msgpack.decode(checkpoint.read_bytes(), type=_Saved)
        tracker, rows = (
            reader.tracker.restored(saved.memory),
            np.arange(max(reader.length - _RECENT, 0), reader.length),
        )
        last = rows[reader.read("time", rows) == saved.order.live][-1:]
        is_current = tracker.time == saved.order.live / SECOND
        if len(last) and is_current and (at is None or at >= saved.order.live):
            return tracker, reader.rows(last)
    return None


def _warmed_up(reader: StoreReader, at: int | None) -> tuple[Tracker, Rows]:
    after = YEAR_2100 if at is None else at + 1
    if not len(reader.in_order(after, after - 1, 1)[0]):
        raise InputError(
            f"{reader.path} has no frame up to {format_time(after - 1)}; it holds "
            f"{reader.describe()}"
        )
    line, tracker = Timeline(reader, after, after - 1), reader.tracker.fresh()
    return tracker, solve(line.frames(0, line.first)[0], tracker).part(slice(-1, None))
