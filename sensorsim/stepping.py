"""Time integrators for the test problems. Each yields the state at steps 0, 1, 2, ...

In the paper's three a state is (degrees of freedom, runs): all runs that share their matrices
advance together.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import count
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from gappy.arrays import Bools, Floats

if TYPE_CHECKING:
    from .elements import Space

# Alexander's three-stage, L-stable SDIRK method, which is MFEM's SDIRK33Solver.
_GAMMA = 0.435866521508458999416019
_SDIRK3 = (
    (),
    ((1 - _GAMMA) / 2,),
    ((-6 * _GAMMA**2 + 16 * _GAMMA - 1) / 4, (6 * _GAMMA**2 - 20 * _GAMMA + 5) / 4),
)
_STAGE_TOLERANCE = 1e-5  # on a sweep's change to the state; the next would change it far less


def diffuse(space: "Space", state: Floats, step: float) -> Iterator[Floats]:
    """u_t = div((0.05 + 0.01 u) grad u) by SDIRK3, with the conductivity frozen over each step.

    The conductivity stays within a tenth of 0.055, so one factorisation at that value serves
    all steps, as the preconditioner of a fixed-point iteration.
    """
    mass, dofs = space.mass(), space.element_dofs
    solve = _factorise(mass + _GAMMA * step * 0.055 * space.stiffness())
    tensor = space.element_stiffness()

    def run(u: Floats) -> Iterator[Floats]:
        slope = np.zeros_like(u)
        while True:
            yield u
            stiffness = np.tensordot(0.05 + 0.01 * u[dofs], tensor, 1)
            slopes: list[Floats] = []
            for weights in _SDIRK3:
                known = u + step * sum(w * k for w, k in zip(weights, slopes, strict=True))
                while True:
                    stage = known + _GAMMA * step * slope
                    flux = np.einsum("eij,ej->ei", stiffness, stage[dofs])
                    change = solve(-np.bincount(dofs.ravel(), flux.ravel()) - mass @ slope)
                    slope = slope + change
                    if step * np.abs(change).max() < _STAGE_TOLERANCE:
                        break
                slopes.append(slope)
            u = known + _GAMMA * step * slope

    for states in zip(*map(run, state.T), strict=True):
        yield np.column_stack(states)


def advect(space: "Space", state: Floats, step: float) -> Iterator[Floats]:
    """u_t + v . grad u = 0 in the paper's swirl, by the classical Runge-Kutta method."""
    rate = step * _advection(space)

    def run(u: Floats) -> Iterator[Floats]:
        while True:
            yield u
            # For a linear equation the four stages are the Taylor polynomial of degree four.
            stage = u
            for order in (4, 3, 2, 1):
                stage = u + rate @ stage / order
            u = stage

    for states in zip(*map(run, state.T), strict=True):  # SciPy is slower on several at once
        yield np.column_stack(states)


@lru_cache(1)
def _advection(space: "Space") -> sparse.csr_array:
    """Assembling it takes longer than a run, since MFEM calls Python for each velocity."""

    def swirl(x: float, y: float) -> tuple[float, float]:
        speed = np.pi / 2 * (1 - x * x) ** 2 * (1 - y * y) ** 2
        return speed * y, -speed * x

    return space.mass(inverse=True) @ space.upwind(swirl)


def oscillate(space: "Space", state: Floats, step: float, speed: float = 1.0) -> Iterator[Floats]:
    """u_tt = speed^2 laplace u from rest, by the trapezoidal rule (generalised alpha, rho = 1)."""
    mass, stiffness = space.mass(), speed**2 * space.stiffness()
    solve = _factorise(mass + step**2 / 4 * stiffness)
    velocity = np.zeros_like(state)
    while True:
        yield state
        acceleration = solve(-(stiffness @ (state + step / 2 * velocity)))
        state = state + step * velocity + step**2 / 2 * acceleration
        velocity = velocity + step * acceleration


def conduct(
    capacity: sparse.csr_array, loss: sparse.csr_array, loads: Floats, step: float
) -> Iterator[Floats]:
    """capacity u_t = load - loss u from u = 0, by SDIRK3: one run, with one state for each load.

    A load holds over the step that follows its state.
    """
    solve = _factorise(capacity + _GAMMA * step * loss)
    u = np.zeros(loads.shape[1])
    for load in loads:
        yield u
        slopes: list[Floats] = []
        for weights in _SDIRK3:
            known = u + step * sum(w * k for w, k in zip(weights, slopes, strict=True))
            slopes.append(solve(load - loss @ known))
        u = known + _GAMMA * step * slopes[-1]


def flow(
    spaces: tuple["Space", "Space"],
    viscosity: float,
    held: Bools,
    boundary: Callable[[float], Floats],
    outlet: Bools,
    step: float,
) -> Iterator[tuple[Floats, Floats]]:
    """u_t + u . grad u = viscosity laplace u - grad p and div u = 0, from rest.

    It yields u (2, size) and p, in their two `spaces`. Where it is `held`, u is `boundary(time)`;
    at the `outlet`, p is 0.

    The scheme is incremental pressure correction with BDF2, in the form that never computes the
    projected velocity: its corrections appear as the last two increments of p. Convection is
    extrapolated, so both matrices are factorised once. That is done to third order, because the
    second amplifies every undamped wave.
    """
    velocities, pressures = spaces
    mass, convect = velocities.mass() / step, velocities.convection()
    divergence = sparse.hstack([velocities.derivative(axis, pressures) for axis in (0, 1)], "csr")
    gradient = -divergence.T.tocsr()
    momentum = 1.5 * mass + viscosity * velocities.stiffness()
    free, inner = np.flatnonzero(~held), np.flatnonzero(~outlet)
    solve_momentum, lift = _factorise(momentum[free][:, free]), momentum[:, held].tocsc()
    solve_pressure = _factorise(pressures.stiffness()[inner][:, inner])

    u = u_before = np.zeros((2, velocities.size))
    p = rise = rise_before = np.zeros(pressures.size)
    carried: list[Floats] = [u, u, u]  # the convection of the last three states, the newest first
    for number in count(1):
        yield u, p
        carried = [convect(u), *carried[:2]]
        load = np.array([mass @ own for own in 2 * u - u_before / 2])
        load -= 3 * (carried[0] - carried[1]) + carried[2]
        load -= (gradient @ (p + (4 * rise - rise_before) / 3)).reshape(2, -1)
        given = boundary(number * step)
        load -= (lift @ given.T).T
        u_before, u = u, np.empty_like(u)
        u[:, held], u[:, free] = given, solve_momentum(load.take(free, axis=1).T).T
        rise_before, rise = rise, np.zeros_like(p)
        rise[inner] = solve_pressure(-1.5 / step * (divergence @ u.ravel())[inner])
        p = p + rise


def _factorise(matrix: sparse.csr_array) -> Callable[[Floats], Floats]:
    """Sparse LU of a symmetric positive definite matrix."""
    factors = splu(
        matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
    )
    solve: Callable[[Floats], Floats] = factors.solve
    return solve
