"""Oversampled discrete empirical interpolation."""

import math

import numpy as np

from gappy.arrays import Floats, Ints


def deim(basis: Floats, count: int) -> Ints:
    """`basis` is (candidates, modes).

    The first pick is the largest entry of mode 1. Each later mode then adds its share of picks: the
    largest residuals of its least-squares fit by the earlier modes at the picks so far.
    """
    modes = min(basis.shape[1], count)
    if modes == 1:
        return np.argsort(-np.abs(basis[:, 0]), kind="stable")[:count]
    chosen = [int(np.argmax(np.abs(basis[:, 0])))]
    for mode in range(1, modes):
        for _ in range(min(math.ceil((count - 1) / (modes - 1)), count - len(chosen))):
            fit = np.linalg.lstsq(basis[chosen, :mode], basis[chosen, mode])[0]
            residual = np.abs(basis[:, mode] - basis[:, :mode] @ fit)
            residual[chosen] = -1
            chosen.append(int(np.argmax(residual)))
    return np.array(chosen)
