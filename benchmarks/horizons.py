"""Smoothing against live solving, and forecasts against assuming no change.

`--data FOLDER` names the public data, and `--dev` takes the runs that are for tuning. Errors are
RMS, where there is no sensor.
"""

import argparse
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import gappy
from gappy.terminal.console import print_table

from .case import Case, Estimated
from .common import run_parts
from .contenders import default_model, gappyd
from .plant_cases import (
    Part,
    changed_cases,
    chaos_cases,
    measured_cases,
    plate_cases,
    weather_cases,
)

_ORIGINS = 40  # of forecasts, in each run
_SETTLED = 50  # frames before the first


@dataclass(frozen=True)
class Horizons:
    data: Path | None
    part: Part

    def hindsight(self) -> None:
        cases = [*plate_cases(self.part), *chaos_cases(self.part)]
        cases += [case for case, _ in changed_cases(self.part)]
        cases += [*measured_cases(self.data), *weather_cases(self.data)] if self.data else []
        columns = ["case", "sensors", "live", "smoothed", "ratio", "real / claimed", "as live"]
        print_table("Smoothing", columns, map(_smoothing, cases))

    def plate(self) -> None:
        rows = [
            row
            for case in plate_cases(self.part)
            for planned in {False, bool(case.train.inputs)}
            for row in _forecasts(case, [1, 12, 60, 120], planned)
        ]
        _print("The plate: K, in steps of 5 s", rows)

    def chaos(self) -> None:
        cases = chaos_cases(self.part)
        rows = [row for case in cases for row in _forecasts(case, [4, 40, 120, 400])]
        _print("Kuramoto-Sivashinsky, in steps of 0.25", rows)

    def weather(self) -> None:
        cases = weather_cases(self.data) if self.data else ()
        _print("ERA5: K, in hours", [r for c in cases for r in _forecasts(c, [1, 6, 12, 24, 48])])

    def changed(self) -> None:
        cases = (case for case, _ in changed_cases(self.part) if case.layout == "12, placed")
        _print("Advection, changed", [r for c in cases for r in _forecasts(c, [10, 100, 300])])


def _smoothing(case: Case) -> list[object]:
    model, estimated = default_model(case.train)[0], []
    tracker = gappy.Tracker(model, case.sensors, case.noise_std)
    for run, readings in zip(case.test, case.readings, strict=True):
        estimates = tracker.smooth(np.hstack([readings, run.inputs]), run.times)
        fields = tracker.fields(estimates)[:, model.geometry.valid]
        estimated.append(Estimated(fields, estimates.error))
    live, own = gappyd(case, model), case.score(estimated)
    ratios = own.error / live.error, own.error / own.claimed, live.error / live.claimed
    return [case.name, case.layout, live.error, own.error, *ratios]


def _forecasts(case: Case, steps: Sequence[int], planned: bool = False) -> Iterator[list[object]]:
    """No change means the field as it was last estimated."""
    model, ahead, found = default_model(case.train)[0], np.array(steps), []
    for run, readings in zip(case.test, case.readings, strict=True):
        tracker, done = gappy.Tracker(model, case.sensors, case.noise_std), 0
        readings = np.hstack([readings, run.inputs])
        for end in np.unique(
            np.linspace(_SETTLED, len(run.times) - ahead[-1], _ORIGINS, dtype=int)
        ):
            now = tracker.fields(tracker.update_many(readings[done:end], run.times[done:end]))[-1]
            seconds, done = run.times[end - 1 :] - run.times[end - 1], end
            values = run.inputs[end - 1 :].T
            plan = {
                name: (seconds, own) for name, own in zip(case.train.inputs, values, strict=True)
            }
            forecast = tracker.forecast(seconds[ahead], plan if planned else None)
            truth, valid = run.fields[end - 1 + ahead], model.geometry.valid
            misses = (own[..., valid] - truth for own in (tracker.fields(forecast), now))
            squares = (np.mean(np.delete(own, case.points, 1) ** 2, axis=1) for own in misses)
            found.append([*squares, forecast.error**2])
    name = f"{case.name}, planned" if planned else case.name
    for step, (real, still, claimed) in zip(steps, np.mean(found, axis=0).T ** 0.5, strict=True):
        yield [name, case.layout, step, real, still, real / still, real / claimed]


def _print(title: str, rows: list[list[object]]) -> None:
    columns = ["case", "sensors", "steps", "forecast", "no change", "ratio", "real / claimed"]
    print_table(title, columns, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--dev", action="store_true")
    options, sys.argv[1:] = parser.parse_known_args()
    own = Horizons(options.data, "dev" if options.dev else "test")
    run_parts(__doc__, own.hindsight, own.plate, own.chaos, own.weather, own.changed)
