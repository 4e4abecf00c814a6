"""From snapshots to a model: `gappy.train`."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, get_args

from gappy.errors import InputError, require, require_one_of
from gappy.model import Model
from gappy.snapshots import Selection, Snapshots, Source, open_snapshots
from gappy.snapshots.large import LARGE, copied, sampled
from gappy.terminal.console import log

from .fitting.basis import MOST_COPIED
from .fitting.building import build_model
from .fitting.choosing import Candidate, compare
from .fitting.filling import fill
from .fitting.recipes import Recipe

Decoder = Literal["auto", "pod", "sparse", "modal", "trajectory"]
Method = Literal["fast", "paper"]

AUTOENCODER_SIZE = 5


def train(
    *snapshots: Source,
    variable: str | Sequence[str] | None = None,
    inputs: str | Sequence[str] = (),
    time_dim: str | None = None,
    run_dim: str | None = None,
    step: float | None = None,
    part: str | None = None,
    dims: str | None = None,
    mask: str | None = None,
    decoder: Decoder = "auto",
    latent: int | None = None,
    center: bool = True,
    seed: int = 0,
    count: int = 12,
    noise_std: float | None = None,
    steps: int = Recipe.steps,
    block: int = Recipe.block,
    shift: int = Recipe.shift,
    recipe: Method = "fast",
    epochs: int = 10_000,
    checkpoint: Path | None = None,
    compared: Callable[[list[Candidate]], None] = lambda candidates: None,
) -> Model:
    """Build a model from files or xarray objects, with the options of `gappy train`.

    The paper's recipe keeps its progress in `checkpoint`. `compared` gets the candidates, best
    first, if there was a choice to make.
    """
    require(1, latent=latent, count=count, steps=steps, block=block, shift=shift, epochs=epochs)
    require(0, seed=seed, noise_std=noise_std)
    require_one_of(get_args(Decoder), decoder=decoder)
    require_one_of(get_args(Method), recipe=recipe)
    if recipe == "paper" and decoder != "sparse":
        raise InputError("--recipe paper trains the sparse decoder; add --decoder sparse")
    inputs = [inputs] if isinstance(inputs, str) else inputs
    selection = Selection.of(variable, time_dim, run_dim, step, part, dims, mask)
    data = open_snapshots(snapshots, selection, inputs=inputs)
    labels = len(data.parameter_names) + bool(data.step)
    if decoder == "trajectory" and latent not in (None, labels):
        raise InputError(f"a trajectory's latent is its {labels} labels; leave --latent out")
    data = _whole(data, seed)
    is_large = data.geometry.points > LARGE
    if is_large and data.count <= MOST_COPIED:
        data = copied(data)

    plan, trial = Recipe("pod", latent or 0, center, seed, steps, block, shift), None
    if decoder not in ("auto", "pod"):
        plan = replace(plan, kind=decoder, size=latent or AUTOENCODER_SIZE)
    if recipe == "paper":
        plan = replace(plan, epochs=epochs, checkpoint=checkpoint)
    if decoder in ("auto", "pod") or data.inputs:
        some = sampled(data) if is_large else data
        candidates = compare(some, plan, None if decoder == "auto" else decoder, count, noise_std)
        compared(candidates)
        plan, trial = candidates[0].recipe, None if is_large else candidates[0].trial
        plan = replace(plan, size_may_shrink=latent is None)
    if data.inputs and plan.law.kind == "plain":
        log.warning("the inputs go unused, since they did not help to track the held-out runs")
    return build_model(data, plan, trial)


def _whole(data: Snapshots, seed: int) -> Snapshots:
    """With any gaps filled. The log tells how many there were."""
    if data.rare:
        percent = round(100 * data.rare / (data.rare + data.geometry.points), 2)
        log.warning(
            "points that are nearly never seen are masked", points=data.rare, percent=percent
        )
    if data.seen is None:
        return data
    filled, error = fill(data, seed)
    log.warning(
        "gaps in the snapshots were filled",
        percent_of_values=round(100 * (1 - float(data.seen.mean())), 2),
        percent_of_points=round(100 * float((data.seen < 1).mean()), 2),
        rms_error=float(f"{error:.3g}"),
    )
    return filled
