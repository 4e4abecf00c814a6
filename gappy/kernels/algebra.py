"""Products, distances and covariances of small matrices.

At these sizes a call to BLAS costs more than the work, and would not promise the same bits twice.
Every inner loop adds a multiple of one row to another, which vectorises without reordering a sum.
"""

import numpy as np

from ..arrays import Floats
from .compiling import compiled

_NUMBER = 2**24 - 1  # the bits for the number of a column


@compiled
def product(left: Floats, right: Floats) -> Floats:
    """left @ right[: left.shape[1]]. Zeros in `left` cost nothing."""
    result = np.zeros((len(left), right.shape[1]))
    for i in range(len(left)):
        for inner in range(left.shape[1]):
            factor = left[i, inner]
            if factor:
                for j in range(right.shape[1]):
                    result[i, j] += factor * right[inner, j]
    return result


@compiled
def transform(matrix: Floats, covariance: Floats, added: Floats) -> None:
    """Multiply the leading variables by `matrix`, and add independent ones to them. In place."""
    moved = len(matrix)
    half, turned = product(matrix, covariance), np.empty((moved, moved))
    for i in range(moved):
        for j in range(moved):
            turned[j, i] = half[i, j]
        for j in range(moved, len(covariance)):
            covariance[i, j] = covariance[j, i] = half[i, j]
    whole = product(matrix, turned)
    for i in range(moved):
        for j in range(i + 1):
            covariance[i, j] = covariance[j, i] = whole[i, j] + added[i, j]


@compiled
def limit(covariance: Floats, index: int, most: float) -> None:
    """Shrink one variance to `most`, and keep its correlations."""
    if covariance[index, index] > most:
        shrink = np.sqrt(most / covariance[index, index])
        for other in range(len(covariance)):
            covariance[index, other] *= shrink
            covariance[other, index] *= shrink


@compiled
def reset(covariance: Floats, index: int, variance: float) -> None:
    """Make one variable independent of the others."""
    for other in range(len(covariance)):
        covariance[index, other] = covariance[other, index] = 0
    covariance[index, index] = variance


@compiled
def nearest(columns: Floats, point: Floats) -> int:
    """Which of `columns` lies nearest to the leading components of `point`."""
    distances = np.zeros(columns.shape[1])
    for i in range(len(columns)):
        value = point[i]
        for column in range(len(distances)):
            distances[column] += (columns[i, column] - value) ** 2
    # Their bits are in the same order as they are, and the least of integers vectorises. The last
    # bits, which are all but rounding, give way to the column's number.
    bits, least = distances.view(np.int64), 2**63 - 1
    for column in range(len(bits)):
        least = min(least, bits[column] & ~_NUMBER | column)
    return least & _NUMBER
