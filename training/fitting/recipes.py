"""Fitting one decoder of a given kind and size, with its atlas."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from gappy.arrays import Floats
from gappy.decoders import Decoder, Pod
from gappy.errors import InputError
from gappy.snapshots import Snapshots
from gappy.solver.state import Atlas

from .atlas import curved_atlas, linear_atlas
from .basis import Basis
from .courses import Course
from .laws import LawRecipe
from .localisation import localised
from .trajectory import fit_trajectory, interpolated_runs

Kind = Literal["pod", "sparse", "modal", "trajectory"]

MAX_MODES = 96

_MODE_TOLERANCE = 2e-5  # of the centred snapshots' norm
_FREE_MODES = 24  # cost so little that they are kept even below that
_SMOOTH_ENOUGH = 0.02  # leave-one-run-out error up to which interpolated runs are trained on
_PHASE_MARGIN = 0.01


@dataclass(frozen=True)
class Recipe:
    kind: Kind
    size: int  # of the latent; a trajectory's follows from the snapshots' labels
    center: bool = True
    seed: int = 0
    steps: int = 30_000  # of Adam, for the modal autoencoder
    block: int = 100  # the sparse mask's b and delta b
    shift: int = 10
    epochs: int | None = None  # if set, the sparse decoder is trained by the paper's recipe
    checkpoint: Path | None = None
    localised: bool = False  # POD of a covariance shrunk towards local correlations
    size_may_shrink: bool = False  # it was chosen on a part of the snapshots, which may span more
    law: LawRecipe = LawRecipe()  # noqa: RUF009 (a tuple)

    @property
    def name(self) -> str:
        return f"{self.kind}, localised" if self.localised else self.kind


class Fitted(NamedTuple):
    decoder: Decoder
    atlas: Atlas
    courses: list[Course]  # the runs that it learned from, as latents


def fit_decoder(snapshots: Snapshots, basis: Basis, recipe: Recipe) -> Fitted:
    if recipe.kind == "pod":
        return _fit_pod(snapshots, basis, recipe)
    needed = len(basis.within(_MODE_TOLERANCE).modes)
    basis = basis.leading(min(max(needed, _FREE_MODES), MAX_MODES))
    if recipe.kind == "trajectory":
        return _fit_trajectory(snapshots, basis)
    decoder, latents = _fit_autoencoder(snapshots, basis, recipe)
    return Fitted(decoder, curved_atlas(decoder, latents, snapshots.step), latents)


def _fit_pod(snapshots: Snapshots, basis: Basis, recipe: Recipe) -> Fitted:
    variances = None
    if recipe.localised:
        basis, variances = localised(basis, snapshots.geometry.positions, recipe.size)
    basis = basis.leading(recipe.size)
    pod = Pod(basis.mean, basis.modes)
    if variances is None:
        variances = np.mean(basis.coefficients**2, axis=0)
    atlas = linear_atlas(pod, variances, snapshots.step)
    return Fitted(pod, atlas, _courses(snapshots, basis.coefficients))


def _fit_trajectory(snapshots: Snapshots, basis: Basis) -> Fitted:
    decoder, _ = fit_trajectory(snapshots, basis)
    courses = interpolated_runs(decoder, snapshots.step)
    atlas = curved_atlas(decoder, courses, snapshots.step)
    if snapshots.step:
        # No margin at the start: a run may begin at rest, and a phase that slid back would stick.
        atlas.low[0], atlas.high[0] = 0, 1 + _PHASE_MARGIN
    return Fitted(decoder, atlas, courses)


def _fit_autoencoder(
    snapshots: Snapshots, basis: Basis, recipe: Recipe
) -> tuple[Decoder, list[Course]]:
    from .modal import fit_modal
    from .paper_recipe import fit_as_in_paper
    from .sparse import fit_sparse, neighbour_mask

    if recipe.size > snapshots.geometry.points:
        raise InputError(f"--latent {recipe.size} is more than the field's points; lower it")
    mask = None
    if recipe.kind == "sparse":
        masks = [
            neighbour_mask(v.geometry, recipe.block, recipe.shift) for v in snapshots.variables
        ]
        mask = sparse.block_diag(masks, format="csr")
    if recipe.epochs is not None:
        fields = np.concatenate(list(snapshots.blocks()))
        decoder, latents = fit_as_in_paper(
            fields, mask, recipe.size, recipe.epochs, recipe.seed, recipe.checkpoint
        )
        return decoder, _courses(snapshots, latents)

    courses = _courses(snapshots, basis.coefficients) + _runs_between(snapshots, basis)
    coefficients = np.concatenate([course.values for course in courses])
    modal, encode = fit_modal(basis, coefficients, recipe.size, recipe.steps, recipe.seed)
    encoded = [course._replace(values=encode(course.values)) for course in courses]
    if mask is None:
        return modal, encoded
    return fit_sparse(modal, encode(coefficients), coefficients, mask, recipe.seed), encoded


def _runs_between(snapshots: Snapshots, basis: Basis) -> list[Course]:
    """More runs to learn from, if the labelled ones predict each other well.

    An autoencoder that has seen only a few runs has no reason to be right between them.
    """
    if not snapshots.parameter_names:
        return []
    trajectory, error = fit_trajectory(snapshots, basis)
    if error > _SMOOTH_ENOUGH:
        return []
    runs = interpolated_runs(trajectory, snapshots.step)
    return [run._replace(values=trajectory.coefficients(run.values)) for run in runs]


def _courses(snapshots: Snapshots, values: Floats) -> list[Course]:
    pieces = np.split(values, np.cumsum([len(run) for run in snapshots.runs])[:-1])
    pairs = zip(pieces, snapshots.runs, strict=True)
    return [Course(piece, run.times, run.inputs) for piece, run in pairs]
