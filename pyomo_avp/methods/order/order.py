"""The order of a chain, from its matrix alone.

Items that share a column are neighbours. Without the few rows and columns that span the horizon, a
breadth-first search from one end meets them in the order of time (Cuthill and McKee, 1969).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows
from ...forms.form import Form
from .adjacency import farthest, levels_from, smoothed, unfolded
from .items import frame_of, is_outsize, is_rare, items_of

_FEWEST_LEVELS = 24  # a step of a chain is two levels, if it links to the next one alone
_MOST_LINKS = 48  # across a typical good cut
_BANDS = 12, 100, 2**40  # levels within which the parts of one strand meet
_MOST_FRAME = 400


@dataclass(frozen=True)
class Order:
    """Each item has a place. What spans the horizon has the place −1."""

    variable_place: Indices  # of each row; and of each column that is an item, or else −1
    disjunction_place: Indices
    # The first places are the frame: small parts, such as a total or a tariff, that hang on what
    # spans the horizon.
    frame: int
    is_linking: Mask  # the columns that span it
    first: Indices  # for each column, the first and the last place that has it
    last: Indices
    length: int
    links: float = 0.0  # across a typical good cut


def _without(table: Sparse, columns: Mask) -> Sparse:
    return (table @ sp.diags_array(1.0 * ~columns)).tocsr() if columns.any() else table


def _extents(groups: Indices, places: Indices, count: int) -> tuple[Indices, Indices]:
    first, last = np.full(count, np.iinfo(np.intp).max), np.full(count, -1)
    np.minimum.at(first, groups, places)
    np.maximum.at(last, groups, places)
    return first, last


def crossings(first: Indices, last: Indices, length: int, weights: Vector | None = None) -> Vector:
    """For a cut before each place and at the end: what it crosses."""
    begun, ended = (np.bincount(places + 1, weights, length + 1) for places in (first, last))
    return np.cumsum(begun - ended)


def _typical_links(order: Order, linking_rows: Sparse) -> float:
    """The mean of the narrowest cuts in stretches of a few steps."""
    places = order.first[linking_rows.indices], order.last[linking_rows.indices]
    rows, count = entry_rows(linking_rows), linking_rows.shape[0]
    first = np.append(order.first, _extents(rows, places[0], count)[0])
    last = np.append(order.last, _extents(rows, places[1], count)[1])
    links = crossings(first, last, order.length)
    stretch = int(min(8 * np.median(links) + 8, order.length / 4 + 1))
    firsts = np.arange(min(1, order.length - 1), order.length, stretch)
    narrowest = np.minimum.reduceat(links[:-1], firsts)
    return float(narrowest.mean())


def _order(form: Form, spans: Callable[[Vector], Mask]) -> tuple[Order | None, bool]:
    """`spans` tells by their numbers of entries what to leave out. Also returns if it is folded."""
    variable_item, disjunction_item, table = items_of(form, spans)
    count, width = table.shape
    is_linking = spans(np.bincount(table.indices, minlength=width))
    near = _without(table, is_linking)
    graph = sp.block_array([[None, near], [near.T, None]], format="csr")
    parts = connected_components(graph, connection="strong")[1]
    levels = levels_from(graph, np.unique(parts, return_index=True)[1])
    if 2 * levels.max(initial=0) < _FEWEST_LEVELS:
        return None, False
    levels = levels_from(graph, ends := farthest(parts, levels))
    is_long = (levels[farthest(parts, levels)] >= _FEWEST_LEVELS)[parts[:count]]
    linking_rows = np.flatnonzero(variable_item[width:] < 0)
    in_frame = frame_of(form, linking_rows, table, is_linking, parts)
    if is_long.mean() < 0.5 or in_frame.sum() > _MOST_FRAME:
        return None, False
    best, fewest, is_folded = None, float(_MOST_LINKS), False
    for band in _BANDS:
        positions, is_far = unfolded(graph, levels, ends, band)
        linking = is_linking.copy()
        linking[graph.indices[is_far & (graph.indices >= count)] - count] = True
        positions = smoothed(_without(table, linking), positions[:count])
        place = np.append(np.argsort(np.lexsort((positions, parts[:count], ~in_frame))), -1)
        extents = _extents(table.indices, place[entry_rows(table)], width)
        places = place[variable_item], place[disjunction_item]
        order = Order(*places, int(in_frame.sum()), linking, *extents, count)
        if (links := _typical_links(order, form.lp.rows.matrix[linking_rows])) < fewest:
            best, fewest = replace(order, links=links), links
        if not is_far.any():
            break
        is_folded = True
    return best, is_folded


def find_order(form: Form) -> Order | None:
    """None if the model is no chain. A fold may come from a column that is in a few far rows."""
    order, is_folded = _order(form, is_outsize)
    other = _order(form, is_rare)[0] if is_folded else None
    is_better = other is not None and (order is None or other.links < order.links - 1)
    return other if is_better else order
