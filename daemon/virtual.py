"""Virtual sensors: named points at which the reconstructed field is read."""

from collections.abc import Mapping

import numpy as np

from gappy.arrays import Floats, Ints
from gappy.errors import InputError
from gappy.formats.quantities import identify
from gappy.formats.tables import key
from gappy.model import Model
from gappy.tracker import Tracker
from gappy.tracker.narrowing import narrowed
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

    def corners(self, variable: Variable) -> tuple[Ints, Floats]:
        """The points of that variable which it reads, and their weights."""
        return self._samplings[variable].indices, self._samplings[variable].data

    def series(self, variable: Variable, fields: Floats) -> Floats:
        """(frames,), from one of its `variables`' fields, or their std: (frames, *shape)."""
        at = self._samplings[variable]
        corners = np.flatnonzero(variable.geometry.valid)[at.indices]
        return np.asarray(fields.reshape(len(fields), -1)[:, corners] @ at.data)


class Readout:
    """Reads some virtual sensors all at once, from the `points` around them."""

    def __init__(self, sensors: Mapping[str, VirtualSensor], tracker: Tracker) -> None:
        """There is at least one."""
        self._sensors = sensors
        self.columns = [(name, own) for name, at in sensors.items() for own in at.variables]
        corners = [(own, *sensors[name].corners(own)) for name, own in self.columns]
        self.points, self._places = np.unique(
            np.concatenate([own.points.start + at for own, at, _ in corners]), return_inverse=True
        )
        self._weights = np.concatenate([own.scale * weights for own, _, weights in corners])
        self._starts = np.cumsum([0, *(len(at) for _, at, _ in corners[:-1])])
        self._offsets = np.array([own.offset for own, _, _ in corners])
        self.values = narrowed(tracker, self.points).values  # as a tracker's, at the points

    def read(self, common: Floats) -> list[float]:
        """For each of the `columns`, from one frame's values at the points."""
        sums = np.add.reduceat(self._weights * common[self._places], self._starts)
        return list((sums + self._offsets).tolist())

    def by_name(self, common: Floats) -> dict[str, float | dict[str, float]]:
        """The same as a number for each sensor, or as one for each of its variables."""
        values = iter(self.read(common))
        return {
            name: next(values) if at.is_number else {own.name: next(values) for own in at.variables}
            for name, at in self._sensors.items()
        }


def virtual_sensors(
    places: Mapping[str, Place], model: Model, source: str
) -> dict[str, VirtualSensor]:
    """`source` says where the places were written, for a refusal."""
    return {
        name: VirtualSensor(place, model, f"{source}: virtual sensor {name!r}")
        for name, place in places.items()
    }
