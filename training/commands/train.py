"""`gappy train`."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from gappy.errors import InputError
from gappy.model import Model
from gappy.snapshots import AUTOMATIC, Selection, SnapshotFile
from gappy.terminal.console import print_table
from gappy.terminal.outputs import check_output

from .. import train as training
from ..fitting.choosing import Candidate
from ..fitting.recipes import Recipe


def train(
    *snapshots: SnapshotFile,
    out: Path,
    decoder: training.Decoder = "auto",
    latent: int | None = None,
    center: Annotated[bool, Parameter(negative="--no-center")] = True,
    seed: int = 0,
    selection: Selection = AUTOMATIC,
    inputs: Annotated[tuple[str, ...], Parameter(name="--input", n_tokens=1)] = (),
    count: int = 12,
    noise_std: float | None = None,
    steps: int = Recipe.steps,
    block: int = Recipe.block,
    shift: int = Recipe.shift,
    recipe: training.Method = "fast",
    epochs: int = 10_000,
    force: bool = False,
) -> None:
    """Build a model from snapshots.

    Example: `gappy train train.zarr --out plate.gappy`

    Parameters
    ----------
    snapshots
        A solver's or a camera's files, a folder of them, or a table that lists runs.
    out
        The model file to write.
    decoder
        auto compares pod, modal and trajectory on held-out runs, and keeps the best.
    latent
        The latent's size. By default it is chosen for auto and pod, and is 5 for an autoencoder.
    center
        Subtract the mean field before POD. The paper does not.
    seed
        The same seed gives the same model.
    inputs
        A known driver of the process, such as a heater's power. Repeat it for each one.
    count
        The number of sensors that the comparison of decoders and laws assumes.
    noise_std
        The noise that it assumes, in the field's units; by default 1% of the values' span. Of
        several variables it is the first one's, and the others get the same share of their span.
    steps
        Adam steps for the modal autoencoder, which the sparse one also starts from.
    block
        Hidden units that a point of the sparse decoder owns: the paper's b.
    shift
        Hidden units from one point's block to the next: the paper's delta b.
    recipe
        How the sparse decoder is trained. paper takes hours, uses a GPU if there is one, and goes
        on from OUT.checkpoint if it was interrupted.
    epochs
        The most epochs of the paper's recipe.
    force
        Replace the model if it exists.
    """
    if out.resolve() in (path.resolve() for path in snapshots):
        raise InputError(f"--out {out} is one of the snapshots; choose another name")
    check_output(out, force)
    checkpoint = out.with_name(f"{out.name}.checkpoint")
    model = training.train(
        *snapshots,
        **asdict(selection),
        inputs=inputs,
        decoder=decoder,
        latent=latent,
        center=center,
        seed=seed,
        count=count,
        noise_std=noise_std,
        steps=steps,
        block=block,
        shift=shift,
        recipe=recipe,
        epochs=epochs,
        checkpoint=checkpoint,
        compared=lambda candidates: _print_comparison(candidates, count),
    )
    model.save(out)
    if recipe == "paper":
        checkpoint.unlink(missing_ok=True)
    found = f"{model.decoder.kind} decoder with a latent of {model.decoder.size}"
    print(f"Wrote {out}: {found}; law: {_law(model)}")


def _print_comparison(candidates: list[Candidate], count: int) -> None:
    units = "fluctuations" if candidates[0].trial.layers else candidates[0].trial.units
    print_table(
        f"RMS error{f' in {units}' if units else ''} on held-out snapshots, from noisy sensors",
        ["decoder", "latent", "law", f"{count} placed", f"{count} anywhere", "a third of those"],
        [[c.recipe.name, c.trial.decoder.size, _law(c.trial), *c.errors] for c in candidates],
    )


def _law(model: Model) -> str:
    return model.law.kind if model.law else "none"
