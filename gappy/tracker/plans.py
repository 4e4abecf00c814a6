"""What the inputs will do, as a forecast is told it."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..errors import InputError, suggest
from ..formats.gauges import Gauges
from ..formats.quantities import identify
from ..solver.screening import is_wild
from ..solver.state import Rig

# By an input's name or its row's id: its value from now on, or seconds ahead and its values then.
Plan = Mapping[str, float | tuple[ArrayLike, ArrayLike]]


def input_named(name: str, gauges: Gauges) -> int | None:
    """Its number among the model's."""
    for names in (gauges.sensors.ids, gauges.quantities):
        own = [names[row] for row in gauges.inputs]
        if found := identify(name, own):
            return own.index(found)
    return None


def changes_of(plan: Plan, gauges: Gauges, rig: Rig) -> Floats:
    """As `foresee` takes them. Values are in the units of the inputs' readings."""
    rows = [np.empty((0, 1 + len(gauges.inputs)))]
    for name, given in plan.items():
        if (number := input_named(name, gauges)) is None:
            known = [gauges.quantities[row] for row in gauges.inputs]
            remedy = suggest(name, known) if known else "it has none, so leave the plan out"
            raise InputError(f"the plan names {name!r}, which is no input of the model; {remedy}")
        pair = (0.0, given) if np.isscalar(given) else given
        try:
            times, values = np.broadcast_arrays(*np.atleast_1d(*pair))  # type: ignore[misc]
            own = np.full((len(times), rows[0].shape[1]), np.nan)
            row = gauges.inputs[number]
            own[:, 0], own[:, 1 + number] = times, (values - gauges.zero[row]) / gauges.gain[row]
        except (TypeError, ValueError):
            raise InputError(f"the plan for {name!r} is a number, or times and values") from None
        low, high = rig.ranges[number]
        wild = is_wild.py_func(own[:, 1 + number], (low + high) / 2, high - low)  # type: ignore[attr-defined]
        if wild.any() or not np.isfinite(times).all():
            raise InputError(
                f"the plan for {name!r} has a missing time, or a value far from its training "
                f"range of {low:g} to {high:g}; check its units"
            )
        rows.append(own)
    changes = np.vstack(rows)
    return changes[np.argsort(changes[:, 0], kind="stable")]
