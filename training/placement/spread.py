"""Placements that know only the geometry: uniform and Latin hypercube."""

import itertools

import numpy as np
from scipy.stats import qmc

from gappy.arrays import Floats, Ints


def uniform(positions: Floats, count: int, outline: bool) -> Ints:
    """The centres of a regular grid's cells, or even steps along an outline."""
    if outline and positions.shape[1] == 2:
        return _along_outline(positions, np.arange(count) / count)
    dimensions = positions.shape[1]
    shapes = itertools.combinations_with_replacement(range(1, count + 1), dimensions)
    sides = min(
        (shape for shape in shapes if np.prod(shape) >= count),
        key=lambda shape: np.prod(shape) - count + max(shape) - min(shape),
    )
    longest_last = np.argsort(np.argsort(np.ptp(positions, axis=0)[::-1], kind="stable"))[::-1]
    ticks = [(np.arange(sides[rank]) + 0.5) / sides[rank] for rank in longest_last]
    centres = np.array(list(itertools.product(*ticks)))
    return _nearest(positions, centres[np.linspace(0, len(centres) - 1, count).round().astype(int)])


def latin_hypercube(positions: Floats, count: int, outline: bool, seed: int) -> Ints:
    if outline and positions.shape[1] == 2:
        return _along_outline(positions, qmc.LatinHypercube(1, rng=seed).random(count)[:, 0])
    sampler = qmc.LatinHypercube(positions.shape[1], optimization="random-cd", rng=seed)
    return _nearest(positions, sampler.random(count))


def _unit_box(positions: Floats) -> Floats:
    extent = np.ptp(positions, axis=0)
    return np.asarray((positions - positions.min(axis=0)) / np.where(extent > 0, extent, 1))


def _nearest(positions: Floats, targets: Floats, scaled: bool = True) -> Ints:
    """For each target in turn, the nearest position that is still free."""
    positions = _unit_box(positions) if scaled else positions
    chosen: list[int] = []
    for target in targets:
        distances = ((positions - target) ** 2).sum(axis=1)
        distances[chosen] = np.inf
        chosen.append(int(np.argmin(distances)))
    return np.array(chosen)


def _along_outline(positions: Floats, shares: Floats) -> Ints:
    """Walk from each point to the nearest one not yet visited, and stop at shares of the way."""
    order, left = [0], np.ones(len(positions), bool)
    for _ in range(len(positions) - 1):
        left[order[-1]] = False
        distances = ((positions - positions[order[-1]]) ** 2).sum(axis=1)
        order.append(int(np.argmin(np.where(left, distances, np.inf))))
    steps = np.linalg.norm(np.diff(positions[[*order, 0]], axis=0), axis=1)
    way = np.append(0, np.cumsum(steps.clip(max=5 * np.median(steps))))  # a jump is not outline
    return np.array(order)[_nearest(way[:-1, None] / way[-1], shares[:, None], scaled=False)]
