"""`--decoder auto`: try decoders and sizes, and keep the best on held-out runs."""

from dataclasses import replace
from importlib.util import find_spec
from typing import NamedTuple

from gappy.console import log, progress
from gappy.formats.sensors import Sensors
from gappy.formats.snapshots import Snapshots
from gappy.model import Model
from gappy.tracker import Tracker

from ..measuring import measure
from ..placement.best import Goal, best_points, usual_noise_std
from .building import find_basis, fit_trial, hold_out
from .recipes import Kind, Recipe

_POD_SIZES = (4, 8, 16, 32, 64, 96)
_MODAL_SIZES = (3, 5)
_MODAL_SNAPSHOTS = 100  # with fewer, an autoencoder only learns them by heart
_HELD_SNAPSHOTS = 1000  # of each run


class Candidate(NamedTuple):
    recipe: Recipe
    trial: Model
    rms_error: float


def compare(
    snapshots: Snapshots, recipe: Recipe, kind: Kind | None, sensors: int, noise_std: float | None
) -> list[Candidate]:
    """Best first. `kind` and a non-zero `recipe.size` narrow the choice."""
    seen, held = hold_out(snapshots)
    held = held.with_runs([run[:_HELD_SNAPSHOTS] for run in held.runs])
    basis = find_basis(seen, recipe)
    size, most = recipe.size, len(basis.modes)
    pod_sizes = [size] if size else sorted({min(size, most) for size in _POD_SIZES})
    options: list[tuple[Kind, int]] = [("pod", size) for size in pod_sizes if size <= most]
    labels = len(seen.parameter_names) + bool(seen.step)
    if seen.parameter_names == snapshots.parameter_names != [] and size in (0, labels):
        options.append(("trajectory", labels))
    if seen.count >= _MODAL_SNAPSHOTS and find_spec("torch"):
        options += [("modal", size) for size in ([size] if size else _MODAL_SIZES)]
    elif kind is None:
        log.info("autoencoder not tried", reason="it needs torch and 100 training snapshots")
    options = [option for option in options if kind in (None, option[0])] or [("pod", size)]

    candidates = []
    with progress("Comparing decoders", len(options)) as advance:
        for tried in (replace(recipe, kind=name, size=size) for name, size in options):
            trial = fit_trial(seen, held, basis, tried)
            noise = usual_noise_std(trial) if noise_std is None else noise_std
            geometry = trial.geometry
            points = best_points(trial, Goal(min(sensors, geometry.points), noise)).points
            layout = Sensors.at(geometry.positions[points], geometry.axes)
            result = measure(Tracker(trial, layout, noise), held, noise, seed=recipe.seed)
            candidates.append(Candidate(tried, trial, result.rms_error))
            advance(1)
    return sorted(candidates, key=lambda candidate: candidate.rms_error)
