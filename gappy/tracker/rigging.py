"""A model, a sensor table and their settings, turned into the arrays that the solver works on."""

from functools import partial

import numpy as np

from ..arrays import Bools, Floats
from ..decoders import fill_outputs
from ..decoders.curvature import interpolation_variance
from ..dynamics import Law
from ..errors import InputError
from ..formats.gauges import Gauges
from ..model import Model
from ..solver.discrepancy import Discrepancy
from ..solver.process import CHART, Process
from ..solver.state import Rig
from .probing import Sample, grams, probe

# Decoders compute in float32, so no reading is matched better than this share of the values' span.
_PRECISION = 1e-6
_MAX_WEIGHT = 30.0  # of one direction of the residuals over another, under residual weighting
_ACCURACY_DEVIATIONS = 2.0  # an offset is taken to keep within `accuracy` 19 times in 20


def process_of(
    model: Model,
    gauges: Gauges,
    noise_std: Floats,
    time_scale: float,
    tracking: bool,
    screening: bool,
    weighted: bool,
) -> Process:
    """`noise_std` is that of each variable, for the sensors that state none."""
    atlas, sensors, inputs, sampling = model.atlas, gauges.sensors, gauges.inputs, gauges.sampling
    on_field, net = ~np.isin(np.arange(len(sensors)), inputs), model.decoder.at(sampling)
    anchor_readings = np.empty((atlas.anchors.shape[1], len(sensors)))
    fill_outputs(net, np.ascontiguousarray(atlas.anchors.T), anchor_readings)

    # Screening goes by the values of the variables that are measured.
    read = [
        own for own, mix in zip(model.unitless.variables, gauges.mix.T, strict=True) if mix.any()
    ]
    low, high = min(own.low for own in read), max(own.high for own in read)
    stated = sensors.noise_std
    noise = (np.where(np.isnan(stated), gauges.noise(noise_std), stated) / gauges.gain) ** 2
    own = (abs(sampling) @ model.error) ** 2
    # The error at one point is itself uncertain, so it is drawn towards that of like sensors.
    # Two are as alike as the square of their mixes' product.
    pairs = (gauges.mix[:, :, None] * gauges.mix[:, None]).reshape(len(own), -1)
    alike = np.einsum("rp,p->r", pairs, pairs.sum(axis=0))
    usual = np.einsum("rp,p->r", pairs, np.einsum("rp,r->p", pairs, own)) / alike.clip(1)
    own = (own + usual) / 2 if tracking else usual
    variance = np.where(on_field, noise + own + (_PRECISION * (high - low)) ** 2, np.inf)
    floor = np.array([np.mean(model.error[v.points].astype(float) ** 2) for v in model.variables])
    shares = np.bincount(model.layer_of) / model.geometry.points
    weighting = _weighting(model, sampling @ model.residual_basis.T, on_field) if weighted else None
    rig = Rig(
        inputs=np.asarray(inputs, np.int64),
        ranges=np.array([(own.low, own.high) for own in model.inputs], float).reshape(-1, 2),
        noise=noise,
        weighting=np.empty((0, 0)) if weighting is None else weighting,
        middle=(low + high) / 2,
        span=high - low,
        variation=float(np.mean(np.einsum("aii,i->a", atlas.gram, atlas.spread)) + shares @ floor),
        misfit=float(variance[on_field].mean()),
        needed=int(min(model.decoder.size + 1, (on_field.sum() + 1) // 2)),
        time_scale=float(time_scale),
        lawful=tracking and model.law is not None,
        screening=screening,
        shares=shares,
    )
    return Process(
        net=net,
        law=model.law or Law.decay(0 * atlas.spread, atlas.spread, len(inputs)),
        atlas=atlas,
        rig=rig,
        discrepancy=discrepancy_of(model, gauges),
        corrects=tracking,
        anchor_readings=anchor_readings.T,
        variance=variance,
        offsets=sensors.accuracy / gauges.gain * (on_field & tracking) / _ACCURACY_DEVIATIONS,
        floor=floor + _between(model, gauges) + (_PRECISION * model.span) ** 2,
        gram=grams(model, CHART),
        probe=partial(probe, model, CHART),
        sample=Sample(model),
    )


def discrepancy_of(model: Model, gauges: Gauges) -> Discrepancy:
    places = gauges.sensors.positions(model.geometry)
    return Discrepancy(model.geometry.positions, places, model.layer_of, gauges.mix)


def _between(model: Model, gauges: Gauges) -> Floats:
    """For each variable, the mean-square error of its plain sensors that lie between points."""
    states, radii, found = model.some_latents(), gauges.sensors.radii(model.geometry), []
    for own, mix in zip(model.variables, gauges.mix.T, strict=True):
        plain = gauges.sampling[(mix == 1) & (radii == 0)][:, own.points]
        where = own.geometry.positions, plain, own.points.start
        found.append(interpolation_variance(model.decoder, states, *where))
    return np.array(found)


def _weighting(model: Model, sampled_basis: Floats, on_field: Bools) -> Floats:
    """The inverse of the sampled residual basis, scaled so that no misfit weighs less."""
    sensors, vectors = sampled_basis[on_field].shape
    if vectors < sensors:
        raise InputError(
            f"residual weighting needs a residual vector for each of the {sensors} sensors, and "
            f"this {model.decoder.kind} model has {vectors}; solve without weighting"
        )
    # Sensors that were not placed for this basis leave it nearly singular, hence the cap.
    directions, sizes, _ = np.linalg.svd(sampled_basis[on_field, :sensors].astype(float))
    weights = sizes[0] / np.maximum(sizes, sizes[0] / _MAX_WEIGHT) if sizes[0] else np.ones(sensors)
    weighting = np.zeros((len(on_field), len(on_field)))
    weighting[np.ix_(on_field, on_field)] = weights[:, None] * directions.T
    return weighting
