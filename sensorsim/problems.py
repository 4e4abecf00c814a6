"""The test problems of Kim, Choi and Yoo, "Gappy AE" (arXiv:2312.07902).

`diffusion`, `advection` and `wave` are what produced the paper's tables. `diffusion-radial` and
`wave-speed` are what its text prints.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from gappy.arrays import Floats

from .stepping import advect, diffuse, oscillate

if TYPE_CHECKING:
    from .elements import Space

MESH_CELLS = 64
GRID_POINTS = 60


@dataclass(frozen=True)
class Problem:
    start: Callable[[Floats, Floats, float], Floats]  # u(x, y) at time 0, for one mu
    integrate: Callable[..., Iterator[Floats]]
    order: int
    step: float
    steps: int
    low: float = 0.0  # the domain is [low, 1]^2
    continuous: bool = True
    mu_is_speed: bool = False

    @property
    def axis(self) -> Floats:
        return np.linspace(self.low, 1.0, GRID_POINTS)

    @property
    def times(self) -> Floats:
        return self.step * np.arange(self.steps + 1, dtype=float)

    def solve(self, mus: Sequence[float]) -> Floats:
        """(runs, times, y, x), float32."""
        if self.mu_is_speed and len(mus) > 1:
            return np.concatenate([self.solve([mu]) for mu in mus])
        space, sampling = _discretise(self.low, MESH_CELLS, self.order, self.continuous)
        x, y = space.nodes()
        start = np.column_stack([self.start(x, y, mu) for mu in mus])
        states = self.integrate(space, start, self.step, *(mus if self.mu_is_speed else ()))
        fields = np.empty((len(mus), self.steps + 1, GRID_POINTS**2), np.float32)
        for index in range(self.steps + 1):
            fields[:, index] = (sampling @ next(states)).T
        return fields.reshape(len(mus), -1, GRID_POINTS, GRID_POINTS)


@cache
def _discretise(
    low: float, cells: int, order: int, continuous: bool
) -> tuple["Space", sparse.csr_array]:
    from .elements import Space

    space = Space.on_square(low, 1.0, cells, order, continuous=continuous)
    axis = np.linspace(low, 1.0, GRID_POINTS)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1)
    return space, space.sampling(grid.reshape(-1, 2))


_DIFFUSION = Problem(
    lambda x, y, mu: 0.5 * np.sin(np.pi * mu * (x + y)) + 0.5,
    diffuse,
    order=2,
    step=0.002,
    steps=500,
)
_WAVE = Problem(
    lambda x, y, mu: np.exp(-3 * mu * (x * x + y * y)), oscillate, order=3, step=0.01, steps=500
)

PROBLEMS = {
    "diffusion": _DIFFUSION,
    "advection": Problem(
        lambda x, y, mu: 0.5 * (np.sin(np.pi * mu * x) * np.sin(np.pi * mu * y) + 1),
        advect,
        order=2,
        step=0.005,
        steps=600,
        low=-1.0,
        continuous=False,
    ),
    "wave": _WAVE,
    "diffusion-radial": replace(
        _DIFFUSION, start=lambda x, y, mu: 0.5 * np.sin(mu * np.hypot(x, y)) + 0.5
    ),
    "wave-speed": replace(
        _WAVE, start=lambda x, y, mu: np.exp(-3 * (x * x + y * y)), mu_is_speed=True
    ),
}
