"""The order of a chain, from its matrix alone.

An item is a disjunction with its rows, a row, or a column that is in neither. Items that share a
column are neighbours. Without the few rows and columns that span the horizon, a breadth-first
search from one end meets the items in the order of time (Cuthill and McKee, 1969).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order, connected_components, depth_first_order

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, with_values
from ...forms.form import Form

_FEWEST_LEVELS = 24  # a step of a chain is two levels, if it links to the next one alone
_MOST_LINKS = 48  # across a typical good cut
_BANDS = 12, 100, 2**40  # levels within which the parts of one strand meet
_USUAL_DEGREE = 32  # a row or a column with no more entries is taken to be local
_SMOOTHINGS = 40
_TINY, _FRAME_PARTS, _MOST_FRAME = 12, 4, 400


@dataclass(frozen=True)
class Order:
    """Each item has a place. What spans the horizon has the place −1."""

    variable_place: Indices  # of each row; and of each column that is an item, or else −1
    disjunction_place: Indices
    # The first places are the frame: small parts, such as a total or a tariff, that hang on what
    # spans the horizon.
    frame: int
    is_hub: Mask  # the columns that span it
    first: Indices  # for each column, the first and the last place that has it
    last: Indices
    length: int
    links: float = 0.0  # across a typical good cut


def _is_outsize(degrees: Vector) -> Mask:
    usual = np.quantile(degrees, 0.9, method="lower") if degrees.size else 0
    return degrees > max(_USUAL_DEGREE, min(np.sqrt(degrees.size), 4 * _USUAL_DEGREE), 4 * usual)


def _is_rare(degrees: Vector) -> Mask:
    usual = np.quantile(degrees, 0.98, method="lower") if degrees.size else 0
    return (degrees > usual + 1) | _is_outsize(degrees)


def connected_parts(first: Indices, second: Indices, size: int) -> Indices:
    """The connected part of each node, given the ends of the edges."""
    edges = sp.csr_array((np.ones(first.size), (first, second)), shape=(size, size))
    return connected_components(edges, directed=False)[1]


def _items(form: Form, spans: Callable[[Vector], Mask]) -> tuple[Indices, Indices, Sparse]:
    """The item of each variable and of each disjunction, or −1; and each item's columns."""
    lp, own, size = form.lp, form.disjunctions, form.lp.floor.size
    lengths = np.diff(lp.variables.indptr)
    is_item = np.append(np.zeros(lp.width, dtype=bool), ~spans(lengths[lp.width :]))
    on_row = own.variable >= lp.width
    is_local = ~spans(np.bincount(own.owner, lengths[own.variable], own.count))
    is_local[own.owner[on_row & ~is_item[own.variable]]] = False
    tied, direct = is_local[own.owner] & on_row, is_local[own.owner] & ~on_row
    is_used = np.zeros(lp.width, dtype=bool)
    is_used[lp.variables[is_item].indices] = is_used[own.variable[direct]] = True
    is_item[: lp.width] = ~is_used
    is_item = np.append(is_item, is_local)
    parts = connected_parts(own.variable[tied], size + own.owner[tied], is_item.size)
    item = np.full(is_item.size, -1)
    item[is_item] = np.unique(parts[is_item], return_inverse=True)[1]
    items = np.append(item[:size].repeat(lengths), item[size + own.owner[direct]])
    columns, kept = np.append(lp.variables.indices, own.variable[direct]), items >= 0
    entries = np.ones(kept.sum()), (items[kept], columns[kept])
    table = sp.csr_array(entries, shape=(item.max(initial=-1) + 1, lp.width))
    return item[:size], item[size:], with_values(table, np.ones(table.nnz))


def _from_all(graph: Sparse, sources: Indices) -> Sparse:
    """With one more node, which leads to the sources."""
    indices, size = np.append(graph.indices, sources), graph.shape[0] + 1
    entries = np.ones(indices.size), indices, np.append(graph.indptr, indices.size)
    return sp.csr_array(entries, shape=(size, size))


def _levels(graph: Sparse, sources: Indices) -> Indices:
    """The distance from the nearest source. Each round doubles the reach of the parents."""
    root = graph.shape[0]
    parents = breadth_first_order(_from_all(graph, sources), root)[1].astype(np.intp)
    levels = np.ones(root + 1, dtype=np.intp)
    parents[root], levels[root] = root, 0
    while parents.min() < root:
        levels, parents = levels + levels[parents], parents[parents]
    return levels[:root] - 1


def _farthest(parts: Indices, levels: Indices) -> Indices:
    """One node of each part."""
    best = np.zeros(parts.max() + 1, dtype=np.intp)
    np.maximum.at(best, parts, levels * parts.size + np.arange(parts.size))
    return best % parts.size


def _unfolded(graph: Sparse, levels: Indices, ends: Indices, band: int) -> tuple[Vector, Mask]:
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
    edges = np.ones(between.sum()), (piece[first[between]], piece[second[between]])
    walk, parents = depth_first_order(
        _from_all(sp.csr_array(edges, shape=(count, count)), piece[ends]), count
    )
    rank = np.argsort(walk)[piece]
    own_bands = np.append(bands[some_node], -1)
    is_forwards = (own_bands[parents[:count]] < own_bands[:count])[piece]
    offsets = np.where(is_forwards, levels % band, band - 1 - levels % band)
    return rank * float(band) + offsets, np.abs(rank[first] - rank[second]) > 1


def _smoothed(table: Sparse, positions: Vector) -> Vector:
    """Of the items. What hangs on one step is met some levels after it: draw it back there."""
    by_column = table.T.tocsr()
    items, columns = (1 / np.diff(own.indptr).clip(1) for own in (table, by_column))
    is_alone = np.diff(table.indptr) == 0
    for _ in range(_SMOOTHINGS):
        positions = items * (table @ (columns * (by_column @ positions))) + positions * is_alone
    return positions


def _without(table: Sparse, columns: Mask) -> Sparse:
    return (table @ sp.diags_array(1.0 * ~columns)).tocsr() if columns.any() else table


def _frame(form: Form, spanning: Indices, table: Sparse, is_hub: Mask, parts: Indices) -> Mask:
    """The items of the few tiny parts that weigh most in a spanning row, or that have a hub."""
    count, lp = table.shape[0], form.lp
    is_tiny = (np.bincount(parts[:count], minlength=parts.max() + 1) <= _TINY)[parts]
    rows, items = lp.rows.matrix[spanning], entry_rows(table)
    in_row = is_tiny[count + rows.indices] & ~is_hub[rows.indices]
    on_hub = is_tiny[items] & is_hub[table.indices]
    reach = (form.known_ceiling - form.known_floor)[rows.indices] * np.abs(rows.data)
    holder = np.append(entry_rows(rows)[in_row], spanning.size + table.indices[on_hub])
    part = np.append(parts[count + rows.indices[in_row]], parts[items[on_hub]])
    order = np.lexsort((np.append(-reach[in_row], np.zeros(on_hub.sum())), holder))
    rank = np.arange(order.size) - np.searchsorted(holder[order], holder[order])
    return np.isin(parts[:count], part[order[rank < _FRAME_PARTS]])


def _extents(groups: Indices, places: Indices, count: int) -> tuple[Indices, Indices]:
    first, last = np.full(count, np.iinfo(np.intp).max), np.full(count, -1)
    np.minimum.at(first, groups, places)
    np.maximum.at(last, groups, places)
    return first, last


def crossings(first: Indices, last: Indices, length: int, weights: Vector | None = None) -> Vector:
    """For a cut before each place and at the end: what it crosses."""
    begun, ended = (np.bincount(own + 1, weights, length + 1) for own in (first, last))
    return np.cumsum(begun - ended)


def _typical_links(order: Order, spanning: Sparse) -> float:
    """The mean of the narrowest cuts in stretches of a few steps."""
    places = order.first[spanning.indices], order.last[spanning.indices]
    rows, count = entry_rows(spanning), spanning.shape[0]
    first = np.append(order.first, _extents(rows, places[0], count)[0])
    last = np.append(order.last, _extents(rows, places[1], count)[1])
    links = crossings(first, last, order.length)
    stretch = int(min(8 * np.median(links) + 8, order.length / 4 + 1))
    narrowest = np.minimum.reduceat(
        links[:-1], np.arange(1, max(order.length, 2), stretch) % order.length
    )
    return float(narrowest.mean())


def _order(form: Form, spans: Callable[[Vector], Mask]) -> tuple[Order | None, bool]:
    """`spans` tells by their numbers of entries what to leave out. Also returns if it is folded."""
    variable_item, disjunction_item, table = _items(form, spans)
    count, width = table.shape
    is_hub = spans(np.bincount(table.indices, minlength=width))
    near = _without(table, is_hub)
    graph = sp.block_array([[None, near], [near.T, None]], format="csr")
    parts = connected_components(graph, connection="strong")[1]
    levels = _levels(graph, np.unique(parts, return_index=True)[1])
    if 2 * levels.max(initial=0) < _FEWEST_LEVELS:
        return None, False
    levels = _levels(graph, ends := _farthest(parts, levels))
    is_long = (levels[_farthest(parts, levels)] >= _FEWEST_LEVELS)[parts[:count]]
    spanning = np.flatnonzero(variable_item[width:] < 0)
    in_frame = _frame(form, spanning, table, is_hub, parts)
    if is_long.mean() < 0.5 or in_frame.sum() > _MOST_FRAME:
        return None, False
    best, fewest, is_folded = None, float(_MOST_LINKS), False
    for band in _BANDS:
        positions, is_far = _unfolded(graph, levels, ends, band)
        hubs = is_hub.copy()
        hubs[graph.indices[is_far & (graph.indices >= count)] - count] = True
        positions = _smoothed(_without(table, hubs), positions[:count])
        place = np.append(np.argsort(np.lexsort((positions, parts[:count], ~in_frame))), -1)
        extents = _extents(table.indices, place[entry_rows(table)], width)
        order = Order(
            place[variable_item],
            place[disjunction_item],
            int(in_frame.sum()),
            hubs,
            *extents,
            count,
        )
        if (links := _typical_links(order, form.lp.rows.matrix[spanning])) < fewest:
            best, fewest = replace(order, links=links), links
        if not is_far.any():
            break
        is_folded = True
    return best, is_folded


def find_order(form: Form) -> Order | None:
    """None if the model is no chain. A fold may come from a column that is in a few far rows."""
    order, is_folded = _order(form, _is_outsize)
    other = _order(form, _is_rare)[0] if is_folded else None
    is_better = other is not None and (order is None or other.links < order.links - 1)
    return other if is_better else order
