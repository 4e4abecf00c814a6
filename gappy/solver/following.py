"""The ordinary frame: predict, fit, report, remember. Anything else is handed to the caller."""

import numpy as np

from ..arrays import Array, Floats
from ..kernels.binding import Held
from ..kernels.compiling import compiled
from .gauss_newton import Fit, fit
from .offsets import keep_apart
from .prediction import frame_time, predict
from .reporting import report
from .screening import admit, count_used, observe
from .state import (
    BRIEF,
    DEPARTURE,
    LASTING,
    STATUS,
    Frames,
    Health,
    Memory,
    Rig,
    Status,
    Terms,
)

BRIEF_GAIN, _LASTING_GAIN = 1 / 16, 1 / 128  # of the moving averages
_INTERVAL_GAIN = 0.1


@compiled
def surprising_cost(readings: int) -> float:
    """A cost that a good fit exceeds about once in 50,000 frames."""
    return float(readings + 5 * np.sqrt(2.0 * readings) + 8)


@compiled
def follow(given: Held, log: Floats, frames: Frames, first: int) -> int:
    """Solve frames from `first` on, and return the first that was not solved.

    That is one which surprises, or before which an appointment or a review is due.
    """
    net, law, atlas, rig, terms, memory = given.parts
    past = memory.track[0]
    for frame in range(first, len(frames.times)):
        impatient = past["restless"] and past["frames"] >= past["patience"]
        if impatient or past["frames"] >= past["appointment"]:
            return frame
        y, health, row = frames.readings[frame], frames.health[frame], frames.results[frame]
        time = frame_time(atlas, rig, memory, frames.times[frame])
        variance = admit(rig, terms.variance, memory.watch, frames, frame)
        prior = predict(law, atlas, rig, terms, memory, time, y, 1.0)
        result = fit(net, atlas, terms.weights, rig.weighting, prior, y, variance, memory.rest)
        if not result.cost < surprising_cost(count_used(variance)):
            return frame
        report(rig, terms, memory.watch, result, y, health, row)
        remember(rig, terms, memory, log, result, time, y, health, row)
    return len(frames.times)


@compiled
def remember(
    rig: Rig,
    terms: Terms,
    memory: Memory,
    log: Floats,
    result: Fit,
    time: float,
    y: Floats,
    health: Array,
    row: Floats,
) -> None:
    """Believe a fit. The `log` gains its time, the readings that it used, and their doubts."""
    past, mean, covariance = memory.track[0], memory.mean, memory.covariance
    for i in range(len(mean)):
        mean[i] = result.mean[i]
        for j in range(len(mean)):
            covariance[i, j] = result.covariance[i, j]
    elapsed = time - past["time"] if past["frames"] else 0.0
    if elapsed < 0:
        row[STATUS] = int(row[STATUS]) | Status.OUT_OF_ORDER.value
    elif elapsed > 0:
        # A gap counts as twice the usual at most, and the first intervals replace each other.
        interval = past["interval"] if past["interval"] else min(elapsed, 1e300)
        gain = max(_INTERVAL_GAIN, 1 / past["frames"])
        past["interval"] = interval * min(elapsed / interval, 2.0) ** gain

    log[past["logged"], 0] = past["time"] = time
    for sensor in range(len(y)):
        log[past["logged"], 1 + sensor] = y[sensor] if health[sensor] == Health.OK.value else np.nan
        log[past["logged"], 1 + len(y) + sensor] = memory.watch[sensor]["doubt"]
        for part in range(len(memory.rest)):
            memory.rest[part, sensor] = result.rest[part, sensor]
    if len(terms.gauge):
        keep_apart(terms, memory.rest)
    past["frames"] += 1
    past["logged"] += 1
    past["score"] += result.score
    past["restless"] = _average(terms.variance, memory, result, y, health)
    if rig.screening and observe(rig, terms.variance, memory.watch, result, y):
        past["appointment"] = past["frames"]


@compiled
def _average(usual: Floats, memory: Memory, result: Fit, y: Floats, health: Array) -> bool:
    """Update the moving averages. True if the innovations are improbably biased or large."""
    past, averages, watch = memory.track[0], memory.averages, memory.watch
    used, brief, lasting = 0, 0.0, 0.0
    for row in range(len(y)):
        if health[row] == Health.OK.value and usual[row] < np.inf and not watch[row]["doubt"]:
            innovation, departure = result.innovations[row], y[row] - result.decoded[row]
            averages[BRIEF, row] += BRIEF_GAIN * (innovation - averages[BRIEF, row])
            averages[LASTING, row] += _LASTING_GAIN * (innovation - averages[LASTING, row])
            averages[DEPARTURE, row] += BRIEF_GAIN * (departure - averages[DEPARTURE, row])
            # An average with the gain g keeps g / (2 - g) of white noise's variance.
            brief += averages[BRIEF, row] ** 2 * (2 / BRIEF_GAIN - 1)
            lasting += averages[LASTING, row] ** 2 * (2 / _LASTING_GAIN - 1)
            used += 1
    if not used:
        return False
    past["level"] += BRIEF_GAIN * (result.cost / used - 1 - past["level"])
    deviations = min(1.5 + past["frames"] / 8, 5.0)  # at first the model has earned little trust
    large = past["level"] > deviations * np.sqrt(2 / used / (2 / BRIEF_GAIN - 1))
    return bool(large or max(brief, lasting) > used + deviations * (np.sqrt(2.0 * used) + 1.6))
