"""What a set-up changes of a store's last era, and whether the store can go on with that."""

from collections.abc import Sequence

import numpy as np

from gappy.errors import InputError
from gappy.formats.sensors import Sensors

from ..setup import Setup
from . import files, layout
from .reader import EraReader
from .schema import Schema, schema_of

_CALIBRATION = ("scale", "offset", "noise_std", "accuracy")


def differences(era: EraReader, setup: Setup) -> list[str]:
    """In words. Raises InputError for a model that does not suit the store."""
    found = []
    if not files.holds(era.store.file(era.era.model), setup.model_bytes):
        _check_suits(setup, era)
        found.append("a new model")
    if era.era.settings["sensor_digest"] != setup.identity["sensor_digest"]:
        found += _moves(era.schema, schema_of(setup.model, setup.sensors))
    if ids := _differing(era.sensors, setup.sensors, _CALIBRATION):
        found.append(f"recalibrated {', '.join(ids)}")
    return found


def altered(era: EraReader, setup: Setup) -> set[str]:
    """The sensors that are new, lie elsewhere, or send their values on another scale."""
    unlike = set(schema_of(setup.model, setup.sensors).sensors) - set(era.schema.sensors)
    return {own.id for own in unlike}.union(_differing(era.sensors, setup.sensors, ["scale"]))


def _check_suits(setup: Setup, era: EraReader) -> None:
    old, new = era.model, setup.model
    ours, theirs = old.geometry, new.geometry
    names = [", ".join(own.name for own in model.variables) for model in (new, old)]
    if names[0] != names[1]:
        problem = "it is of {}, and the store of {}".format(*names)
    elif (ours.dims, ours.shape) != (theirs.dims, theirs.shape):
        sizes = [dict(zip(own.dims, own.shape, strict=True)) for own in (theirs, ours)]
        problem = "its fields have the sizes {}, and the store's {}".format(*sizes)
    elif not np.array_equal(ours.valid, theirs.valid):
        problem = "it has another mask"
    elif ours.axes != theirs.axes or not np.allclose(
        ours.positions, theirs.positions, 2e-7, 1e-6 * np.ptp(ours.positions, axis=0).max()
    ):
        problem = "its points lie elsewhere"
    elif (units := [own.units for own in new.variables]) != [own.units for own in old.variables]:
        problem = f"it has the units {units}, and the store {[v.units for v in old.variables]}"
    elif any(name(old) != name(new) for name in (layout.added_names, layout.era_variable)):
        problem = "one of its parameters has the name of one of the store's own variables"
    else:
        return
    raise InputError(
        f"{era.store} cannot go on with {setup.settings.model}: {problem}. Train it on the same "
        "geometry and variables, or set a new `store`"
    )


def _moves(old: Schema, new: Schema) -> list[str]:
    before, after = ({own.id: own for own in schema.sensors} for schema in (old, new))
    both = [(before[name], after[name]) for name in after if name in before]
    named = {
        "added": [name for name in after if name not in before],
        "removed": [name for name in before if name not in after],
        "moved": [now.id for then, now in both if then.position != now.position],
        "changed the quantity or units of": [now.id for then, now in both if then[2:] != now[2:]],
    }
    found = [f"{verb} {', '.join(ids)}" for verb, ids in named.items() if ids]
    return found or ["changed the sensors' order, directions, radii or scales"]


def _differing(old: Sensors, new: Sensors, columns: Sequence[str]) -> list[str]:
    before, after = (
        dict(zip(own.ids, np.transpose([own.numbers(n) for n in columns]), strict=True))
        for own in (old, new)
    )
    kept = (name for name in after if name in before)
    return [name for name in kept if not np.array_equal(before[name], after[name], equal_nan=True)]
