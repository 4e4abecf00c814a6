"""Simplices between the centres of a mesh's cells, for drawing and for finding its boundary.

Each face between two cells gives one for each of its edges and each of that edge's ends: from the
two cells, to the first cell around the edge, to the first around the end. Unlike Delaunay's, they
follow holes and curved surfaces, and take a time in proportion to their number.
"""

from itertools import combinations, permutations

import numpy as np

from ...arrays import Ints
from ...elements import Family


def dual_of(simplices: Family) -> Ints:
    """From the cells as cut into `simplices`, which have their owners."""
    corners, owners, size = np.sort(simplices.corners), simplices.owners, simplices.dimension
    assert owners is not None
    faces = corners[:, list(combinations(range(size + 1), size))].reshape(-1, size)
    order = np.lexsort(faces.T)
    faces, sides = faces[order], owners[order // (size + 1)]
    shared = np.flatnonzero((faces[1:] == faces[:-1]).all(axis=1) & (sides[1:] != sides[:-1]))
    faces, pairs = faces[shared], [sides[shared], sides[shared + 1]]

    def keys(parts: Ints) -> Ints:
        return np.asarray(parts[..., 0].astype(np.int64) << 32 | parts[..., -1])

    hubs: dict[tuple[int, ...], Ints] = {}  # for each face, by some of its corners
    for count in range(1, size):
        around = keys(corners[:, list(combinations(range(size + 1), count))])
        known, which = np.unique(around, return_inverse=True)
        first = np.full(len(known), owners.max())
        np.minimum.at(first, which.ravel(), np.repeat(owners, around.shape[1]))
        for part in combinations(range(size), count):
            hubs[part] = first[np.searchsorted(known, keys(faces[:, part]))]
    found = []
    for way in permutations(range(size)):
        chain = [hubs[tuple(sorted(way[:count]))] for count in range(1, size)]
        own = np.sort(np.column_stack([*chain, *pairs]))
        found.append(own[(np.diff(own) > 0).all(axis=1)])
    return np.asarray(np.unique(np.vstack(found), axis=0))
