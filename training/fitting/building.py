"""Building a whole model.

A *trial* is fitted without some of the snapshots and measured on them. It tells how large the
decoder's error is on fields that it has not seen. The model is then fitted to all snapshots, and
takes that error from the trial.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gappy.arrays import Floats
from gappy.decoders import Decoder, Pod
from gappy.decoders.interface import BasisDecoder
from gappy.errors import InputError
from gappy.model import Model
from gappy.snapshots import Snapshots
from gappy.snapshots.large import LARGE, copy_of, pieces, sample_of
from gappy.solver.state import Atlas
from gappy.tracker.narrowing import model_at

from ..projection import Projector
from .basis import Basis, decompose
from .courses import Course
from .laws import fit_law
from .recipes import MAX_MODES, Recipe, fit_decoder

_HELD_SHARE = 4  # one in so many
_TRIAL_STEPS = 0.25  # of the recipe's
_ERROR_SNAPSHOTS = 300
_RESIDUAL_VECTORS = 16
_RESIDUAL_VALUES = 20_000_000  # held in memory at once


class Trial(NamedTuple):
    model: Model  # still without a law
    courses: list[Course]  # to fit one to


def hold_out(snapshots: Snapshots) -> tuple[Snapshots, Snapshots]:
    """Whole runs or cases if there are enough, or else the end of each series.

    Never single snapshots of a series: their neighbours in time would give them away.
    """
    runs, names = snapshots.runs, snapshots.parameter_names
    if snapshots.count < 4:
        raise InputError(f"training needs at least 4 snapshots, and there are {snapshots.count}")
    if not snapshots.step and names:
        order = np.lexsort([runs[0].labels[name] for name in names])
        held = order[_inner(len(order))]
        parts = [runs[0][np.setdiff1d(order, held)]], [runs[0][np.sort(held)]]
    elif len(runs) >= 3:
        ranked = sorted(runs, key=lambda run: [run.labels[name][0] for name in names])
        held_runs = ranked[_inner(len(runs))]
        parts = [run for run in runs if run not in held_runs], held_runs
    else:
        cuts = [(run, len(run) - max(len(run) // _HELD_SHARE, 1)) for run in runs]
        parts = [run[:cut] for run, cut in cuts if cut], [run[cut:] for run, cut in cuts]
    return snapshots.with_runs(parts[0]), snapshots.with_runs(parts[1])


def find_basis(snapshots: Snapshots, recipe: Recipe) -> Basis:
    modes = max(MAX_MODES, recipe.size if recipe.kind == "pod" else 0)
    return decompose(snapshots, modes, recipe.center, recipe.seed)


def fit_trial(seen: Snapshots, held: Snapshots, basis: Basis, recipe: Recipe) -> Trial:
    """A sparse decoder is about as good as the modal one that teaches it, which stands in here."""
    kind = "modal" if recipe.kind == "sparse" else recipe.kind
    short = replace(recipe, kind=kind, steps=round(_TRIAL_STEPS * recipe.steps) + 1, epochs=None)
    decoder, atlas, courses = fit_decoder(seen, basis, short)
    model = _model(seen, decoder, atlas)
    return Trial(replace(model, error=_point_errors(held, Projector(model))), courses)


def build_model(snapshots: Snapshots, recipe: Recipe, trial: Model | None = None) -> Model:
    if trial is None:
        seen, held = hold_out(snapshots)
        trial = fit_trial(seen, held, _basis_for(seen, recipe), recipe).model
    unseen_error = trial.error
    del trial
    basis = _basis_for(snapshots, recipe)
    is_binding = recipe.kind == "pod" and not (recipe.localised or recipe.size_may_shrink)
    if is_binding and recipe.size > len(basis.modes):
        raise InputError(f"the snapshots span only {len(basis.modes)} modes; lower --latent")
    decoder, atlas, courses = fit_decoder(snapshots, basis, recipe)
    del basis
    projector = Projector(_model(snapshots, decoder, atlas))
    error = np.maximum(unseen_error, _point_errors(snapshots, projector))
    if snapshots.seen is not None:  # values that were filled in show no error
        error /= np.sqrt(snapshots.seen)
    model = replace(projector.model, error=error, law=fit_law(projector.model, courses, recipe.law))
    if recipe.kind == "pod":
        return model
    return replace(model, residual_basis=_residual_basis(snapshots, projector))


def _basis_for(snapshots: Snapshots, recipe: Recipe) -> Basis:
    """The method of snapshots is no better for finding more modes than are used."""
    if recipe.kind == "pod" and not recipe.localised and copy_of(snapshots):
        return decompose(snapshots, recipe.size, recipe.center, recipe.seed)
    return find_basis(snapshots, recipe)


def _inner(count: int) -> slice:
    return slice(min(_HELD_SHARE // 2, count - 2), count - 1, _HELD_SHARE)


def _model(snapshots: Snapshots, decoder: Decoder, atlas: Atlas) -> Model:
    """Its error, its law and its residual basis are still to come."""
    points = snapshots.geometry.points
    labels = ["phase"] * bool(snapshots.step) + snapshots.parameter_names
    return Model(
        variable=snapshots.variable,
        attrs=snapshots.attrs,
        geometry=snapshots.geometry,
        decoder=decoder,
        atlas=atlas,
        error=np.zeros(points, np.float32),
        low=snapshots.low,
        high=snapshots.high,
        residual_basis=np.empty((0, points), np.float32),
        labels=tuple(labels) if decoder.kind == "trajectory" else (),
        inputs=snapshots.inputs,
        layers=snapshots.layers,
    )


def _some(snapshots: Snapshots, most: int) -> Snapshots:
    runs = [run.thinned(max(most // len(snapshots.runs), 1)) for run in snapshots.runs[:most]]
    return snapshots.with_runs(runs)


def _fields(snapshots: Snapshots) -> Iterator[Floats]:
    for block in snapshots.blocks():
        yield from block


def _point_errors(snapshots: Snapshots, projector: Projector) -> Floats:
    some, model = _some(snapshots, _ERROR_SNAPSHOTS), projector.model
    decoder = model.decoder
    if isinstance(decoder, Pod):
        coefficients = np.zeros((some.count, decoder.size))
        for rows, points, values in pieces(some):
            coefficients[rows] += (values - decoder.mean[points]) @ decoder.basis[:, points].T
        squares = _left_out(some, decoder, coefficients)
    elif isinstance(decoder, BasisDecoder) and model.geometry.points > LARGE:
        sample = sample_of(some)  # which fixes a few components as well as all points would
        projector = Projector(model_at(model, sample))
        latents = np.array([projector.project(field[sample])[0] for field in _fields(some)])
        squares = _left_out(some, decoder, decoder.coefficients(latents))
    else:
        squares = np.asarray(sum(projector.project(field)[1] ** 2 for field in _fields(some)))
    return np.sqrt(squares / some.count).astype(np.float32)


def _left_out(snapshots: Snapshots, decoder: BasisDecoder, coefficients: Floats) -> Floats:
    """(points,): the sum of the squared residuals, rounded as the decoder rounds its fields."""
    squares, unit = np.zeros(len(decoder.mean)), snapshots.high - snapshots.low or 1.0
    for rows, points, values in pieces(snapshots):
        fields = coefficients[rows].astype(np.float32) @ decoder.basis[:, points]
        fields += decoder.mean[points]
        values = (values - fields) / unit  # so that no square is beyond float32
        squares[points] += np.einsum("ij,ij->j", values, values)
    return squares * unit**2


def _residual_basis(snapshots: Snapshots, projector: Projector) -> Floats:
    """The leading POD vectors of the residuals met during full-field Gauss-Newton."""
    most = min(_ERROR_SNAPSHOTS, _RESIDUAL_VALUES // (4 * snapshots.geometry.points) + 8)
    fields = _fields(_some(snapshots, most))
    met = np.array([r for field in fields for r in projector.residuals_met(field)], np.float32)
    return np.linalg.svd(met, full_matrices=False)[2][:_RESIDUAL_VECTORS].astype(np.float32)
