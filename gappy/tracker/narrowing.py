"""Fields at a few of their points, at a cost that does not depend on the others."""

from dataclasses import replace

from ..arrays import Ints
from ..decoders import Decoder, Sparse
from ..decoders.interface import BasisDecoder
from ..model import Model
from .tracker import Tracker


def narrowed(tracker: Tracker, points: Ints) -> Tracker:
    """A fresh one that solves frames alike, and whose fields have only these points, which ascend.

    `std` is scaled by means over the points, so for that they must be spread over every variable.
    """
    other, process = tracker.fresh(), tracker.process
    other.model = model_at(tracker.model, points)
    other.process = replace(process, discrepancy=process.discrepancy.at(points))
    return other


def model_at(model: Model, points: Ints) -> Model:
    return replace(
        model,
        geometry=model.cloud_of(points),
        decoder=decoder_at(model.decoder, points),
        error=model.error[points],
        residual_basis=model.residual_basis[:, points],
    )


def decoder_at(decoder: Decoder, points: Ints) -> Decoder:
    mean = decoder.mean[points]
    if isinstance(decoder, BasisDecoder):
        return replace(decoder, mean=mean, basis=decoder.basis.take(points, axis=1))
    assert isinstance(decoder, Sparse)
    rows = decoder.output_layer[points]
    return replace(decoder, mean=mean, weights=rows.data, units=rows.indices, bounds=rows.indptr)
