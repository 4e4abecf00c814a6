"""Virtual sensors: named points at which the reconstructed field is read."""

from collections.abc import Mapping

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.errors import InputError
from gappy.formats.quantities import identify
from gappy.formats.tables import key
from gappy.model import Model
from gappy.variables import Variable, samplings_at

Place = Mapping[str, float | str]  # a coordinate for each axis, and perhaps a `quantity`


class VirtualSensor:
    """It reads its `quantity`, or else every variable that has a value at its place."""

    def __init__(self, given: Place, model: Model, called: str) -> None:
        """`called` is what a refusal calls it."""
        place = {key(axis): value for axis, value in given.items() if axis != "quantity"}
        axes, variables = [key(axis) for axis in model.geometry.axes], model.variables
        if set(place) != set(axes):
            raise InputError(f"{called} needs the coordinates {', '.join(axes)}")
        if quantity := str(given.get("quantity", "")):
            quantity = identify(quantity, [own.name for own in variables]) or quantity
            variables = (model.named(quantity, f"{called} has the quantity"),)
        self.is_number = len(variables) == 1
        self._samplings = samplings_at(np.array([place[axis] for axis in axes]), variables, called)
        self.variables = tuple(self._samplings)

    def read(self, values: Mapping[Variable, Floats]) -> float | dict[str, float]:
        """In one frame, from each variable's values at its points."""
        found = {own.name: value for own, value in self.each(values).items()}
        return found.popitem()[1] if self.is_number else found

    def each(self, values: Mapping[Variable, Floats]) -> dict[Variable, float]:
        return {own: (at @ values[own]).item() for own, at in self._samplings.items()}

    def corners(self, variable: Variable) -> tuple[Ints, Floats]:
        """The points of that variable which it reads, and their weights."""
        return self._samplings[variable].indices, self._samplings[variable].data

    def series(self, variable: Variable, fields: Floats) -> Floats:
        """(frames,), from one of its `variables`' fields, or their std: (frames, *shape)."""
        at = self._samplings[variable]
        corners = np.flatnonzero(variable.geometry.valid)[at.indices]
        return np.asarray(fields.reshape(len(fields), -1)[:, corners] @ at.data)


def virtual_sensors(
    places: Mapping[str, Place], model: Model, source: str
) -> dict[str, VirtualSensor]:
    """`source` says where the places were written, for a refusal."""
    return {
        name: VirtualSensor(place, model, f"{source}: virtual sensor {name!r}")
        for name, place in places.items()
    }
