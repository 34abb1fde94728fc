"""Which linear expressions are multiples of each other."""

from functools import lru_cache

import numpy as np

from ..core.arrays import Indices, Sparse, Vector, entry_rows, members
from ..core.tolerances import CANCELLED


@lru_cache(maxsize=1)
def _weights(size: int) -> Vector:
    return np.random.default_rng(0).uniform(1, 2, size)


def directions(matrix: Sparse) -> tuple[Indices, Vector]:
    """For each row, the first row that it is a multiple of, and by what factor.

    A row with no entry has −1 and 0.
    """
    counts, rows = np.diff(matrix.indptr), entry_rows(matrix)
    first, factor = np.full(counts.size, -1), np.zeros(counts.size)
    if not (filled := np.flatnonzero(counts)).size:
        return first, factor
    if not matrix.has_sorted_indices:
        matrix = matrix.sorted_indices()
    factor[filled] = matrix.data[matrix.indptr[filled]]
    ratios, weights = matrix.data / factor[rows], _weights(matrix.shape[1])[matrix.indices]
    # Multiples have the same two sums, and so end up side by side.
    pattern, content = (
        np.bincount(rows, part, counts.size) for part in (weights, weights * ratios)
    )
    order = filled[np.lexsort((content[filled], pattern[filled]))]
    before, after = order[:-1], order[1:]
    alike = np.flatnonzero((pattern[before] == pattern[after]) & (counts[before] == counts[after]))
    a, b = members(matrix.indptr, before[alike]), members(matrix.indptr, after[alike])
    equal = np.abs(ratios[a] - ratios[b]) < 2 * CANCELLED * np.abs(ratios[a])
    differing = np.bincount(rows[b], ~equal | (matrix.indices[a] != matrix.indices[b]), counts.size)
    fresh = np.ones(order.size, dtype=bool)
    fresh[alike + 1] = differing[after[alike]] > 0
    first[order] = np.minimum.reduceat(order, np.flatnonzero(fresh))[np.cumsum(fresh) - 1]
    factor[filled] /= factor[first[filled]]
    return first, factor
