"""Looking ahead from one of a store's frames."""

from contextlib import suppress

import numpy as np

from gappy.arrays import Floats
from gappy.errors import InputError
from gappy.formats.times import SECOND, format_time
from gappy.solver.state import Health, Status
from gappy.tracker import Tracker
from gappy.tracker.plans import Plan

from ..ingest.rows import YEAR_2100, Rows, solve
from .checkpoint import Checkpoint
from .reader import EraReader, StoreReader
from .solving import Timeline

_RECENT = 256  # rows, among which the live tracker's last is looked for


class Outlook:
    def __init__(self, reader: StoreReader, at: int | None = None, warm_up: bool = True) -> None:
        """From the last frame up to the time `at`, and with nothing known that came after it.

        The newest frame has the daemon's own tracker. For any other, a cold one is warmed up.
        """
        after = YEAR_2100 if at is None else at + 1
        self.era = era = origin_era(reader, at)
        live = _live(era, at) if era is reader.newest else None
        if not live and not warm_up:
            raise InputError(
                f"the checkpoint of {reader.store} is not its newest frame's; try again"
            )
        self.tracker, self._origin = live or _warmed_up(era, after)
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


def origin_era(reader: StoreReader, at: int | None) -> EraReader:
    """That of the frame that a forecast starts from. Its model must be able to look ahead."""
    if not reader.length:
        reader.tracker.check_foresight(str(reader.store))
        raise InputError(f"{reader.store} has no frames yet, so there is none to start from")
    if not len(rows := reader.latest(last := YEAR_2100 - 1 if at is None else at)):
        raise InputError(
            f"{reader.store} has no frame up to {format_time(last)}; it holds {reader.describe()}"
        )
    era = reader.era_of(reader.length - 1 if at is None else rows[0])
    era.tracker.check_foresight(str(reader.store))
    return era


def _live(reader: EraReader, at: int | None) -> tuple[Tracker, Rows] | None:
    # A daemon that runs may have replaced the checkpoint since the store was opened.
    with suppress(OSError, ValueError):
        saved = Checkpoint.of(reader.table)
        tracker, rows = (
            reader.tracker.restored(saved.memory),
            np.arange(max(reader.length - _RECENT, reader.first_row), reader.length),
        )
        last = rows[reader.read("time", rows) == saved.order.live][-1:]
        is_current = tracker.time == saved.order.live / SECOND
        if len(last) and is_current and (at is None or at >= saved.order.live):
            return tracker, reader.rows(last)
    return None


def _warmed_up(reader: EraReader, after: int) -> tuple[Tracker, Rows]:
    line, tracker = Timeline(reader, after, after - 1), reader.tracker.fresh()
    return tracker, solve(line.frames(0, line.first)[0], tracker).part(slice(-1, None))
