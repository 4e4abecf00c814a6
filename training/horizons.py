"""Forecasts from frames along each run, beside the truth and beside assuming no change."""

from collections.abc import Iterator

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.errors import InputError

from .measuring import Result, RunResult, squares_of

_ORIGINS = 50  # in each run
_UNSETTLED = 0.1  # of the frames that could be one: the cold start is not what is being judged


def forecast_figures(result: Result, seconds: float) -> dict[str, float]:
    """RMS errors, for several variables in common units. A plan has the run's own inputs."""
    trials = [own for run in result.runs for own in _trials(run, seconds)]
    if not trials:
        raise InputError(f"--ahead {seconds:g} is longer than any run, or shorter than its step")
    model, known = result.runs[0].tracker.model, result.known.sum()
    figures = {"ahead_seconds": float(np.mean([own.pop("seconds") for own in trials]))}
    for name in trials[0]:
        squares = np.mean([own[name] for own in trials], axis=0)
        is_claim = "claimed" in name
        total = squares if is_claim else (squares / model.scales**2).sum() / known
        figures[name] = float(np.sqrt(total))
    return figures


def _trials(result: RunResult, seconds: float) -> Iterator[dict[str, Floats]]:
    """No change means the field as it was last estimated."""
    run, tracker, done = result.run, result.tracker.fresh(), 0
    if run.times is None:
        raise InputError("--ahead needs snapshots with times")
    for origin, target in zip(*_pairs(run.times, seconds), strict=True):
        frames = slice(done, done := origin + 1)
        now = tracker.update_many(result.readings[frames], run.times[frames])
        if tracker.time is None:
            continue
        ahead, truth = (
            run.times[origin : target + 1] - run.times[origin],
            run[target : target + 1].read(),
        )
        inputs = ((tracker.sensors.ids[row], row) for row in tracker.gauges.inputs)
        plan = {name: (ahead, result.readings[origin : target + 1, row]) for name, row in inputs}
        solved = {"persistence": now, "forecast": tracker.forecast(ahead[-1])}
        solved |= {"planned": tracker.forecast(ahead[-1], plan)} if plan else {}
        trial = {"seconds": ahead[-1]}
        for name, own in solved.items():
            values = tracker.values(own.latent[-1:], own.discrepancy[-1:], own.reach[-1:])
            trial[f"{name}_rms_error"] = squares_of(tracker.model, truth, truth - values)[0][0]
            if own is not now:
                trial[f"{name}_claimed_error"] = own.error[0] ** 2
        yield trial


def _pairs(times: Floats, seconds: float) -> tuple[Ints, Ints]:
    """Origins, and the snapshots nearest to so many seconds after them."""
    slack = np.median(np.diff(times)) / 2 if len(times) > 1 else 0
    targets = np.searchsorted(times, times + seconds - slack)
    origins = np.flatnonzero((targets < len(times)) & (targets > np.arange(len(times))))
    origins = origins[int(_UNSETTLED * len(origins)) :]
    origins = origins[:: len(origins) // _ORIGINS + 1]
    return origins, targets[origins]
