"""Walks over an undirected graph, which is a symmetric sparse matrix."""

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, depth_first_order

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows

_SMOOTHINGS = 40


def connected_parts(first: Indices, second: Indices, size: int) -> Indices:
    """The connected part of each node, given the ends of the edges."""
    edges = sp.csr_array((np.ones(first.size), (first, second)), shape=(size, size))
    return connected_components(edges, directed=False)[1]


def levels_from(graph: Sparse, sources: Indices) -> Indices:
    """The distance from the nearest source. Each round doubles the reach of the parents."""
    root, indices = graph.shape[0], np.append(graph.indices, sources)
    entries = np.ones(indices.size), indices, np.append(graph.indptr, indices.size)
    rooted = sp.csr_array(entries, shape=(root + 1, root + 1))
    parents = breadth_first_order(rooted, root)[1].astype(np.intp)
    levels = np.ones(root + 1, dtype=np.intp)
    parents[root], levels[root] = root, 0
    while parents.min() < root:
        levels, parents = levels + levels[parents], parents[parents]
    return levels[:root] - 1


def farthest(parts: Indices, levels: Indices) -> Indices:
    """One node of each part."""
    best = np.zeros(parts.max() + 1, dtype=np.intp)
    np.maximum.at(best, parts, levels * parts.size + np.arange(parts.size))
    return best % parts.size


def _walk(first: Indices, second: Indices, count: int, sources: Indices) -> tuple[Indices, Indices]:
    """Each node's rank and parent, depth first from one source after another.

    A line of extra nodes leads to the sources. SciPy would be quadratic in a single root's degree.
    """
    line, size = count + np.arange(sources.size), count + sources.size
    edges = np.concatenate([first, line, line[:-1]]), np.concatenate([second, sources, line[1:]])
    graph = sp.csr_array((np.ones(edges[0].size), edges), shape=(size, size))
    walk, parents = depth_first_order(graph, count)
    return np.argsort(walk)[:count], np.minimum(parents[:count], count)


def unfolded(graph: Sparse, levels: Indices, ends: Indices, band: int) -> tuple[Vector, Mask]:
    """A position for each node, and the edges that join distant ones.

    A level may hold several strands: the two ways round a cyclic horizon, or the ways from a column
    that is in a few far rows. So each band of levels is split into its connected pieces, judged
    with the band before it, and a depth-first walk takes one strand after another.
    """
    first, second, bands = entry_rows(graph), graph.indices, levels // band
    band = min(band, int(levels.max()) + 1)
    labels = np.empty(levels.size, dtype=np.intp)
    for odd in (0, 1):
        pairs = (bands + 1 - odd) // 2
        joined = (pairs[first] == pairs[second]) & (first < second)
        parts = connected_parts(first[joined], second[joined], levels.size)
        labels[bands % 2 == odd] = 2 * parts[bands % 2 == odd] + odd
    _, some_node, piece = np.unique(labels, return_index=True, return_inverse=True)
    count, between = some_node.size, piece[first] != piece[second]
    rank, parents = _walk(piece[first[between]], piece[second[between]], count, piece[ends])
    rank = rank[piece]
    node_bands = np.append(bands[some_node], -1)
    is_forwards = (node_bands[parents] < node_bands[:count])[piece]
    offsets = np.where(is_forwards, levels % band, band - 1 - levels % band)
    return rank * float(band) + offsets, np.abs(rank[first] - rank[second]) > 1


def smoothed(table: Sparse, positions: Vector) -> Vector:
    """Of the items. What hangs on one step is met some levels after it: draw it back there."""
    by_column = table.T.tocsr()
    items, columns = (1 / np.diff(links.indptr).clip(1) for links in (table, by_column))
    is_alone = np.diff(table.indptr) == 0
    for _ in range(_SMOOTHINGS):
        positions = items * (table @ (columns * (by_column @ positions))) + positions * is_alone
    return positions
