"""What a chain is made of, and what spans it.

An item is a disjunction with its rows, a row, or a column that is in neither. A row, a column or a
disjunction with far more entries than the rest is taken to span the horizon.
"""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, with_values
from ...forms.form import Form
from .adjacency import connected_parts

_USUAL_DEGREE = 32  # a row or a column with no more entries is local
_TINY, _FRAME_PARTS = (
    12,
    4,
)  # items in a part of the frame; and such parts on one row or linking variable


def is_outsize(degrees: Vector) -> Mask:
    usual = np.quantile(degrees, 0.9, method="lower") if degrees.size else 0
    return degrees > max(_USUAL_DEGREE, min(np.sqrt(degrees.size), 4 * _USUAL_DEGREE), 4 * usual)


def is_rare(degrees: Vector) -> Mask:
    usual = np.quantile(degrees, 0.98, method="lower") if degrees.size else 0
    return (degrees > usual + 1) | is_outsize(degrees)


def items_of(form: Form, spans: Callable[[Vector], Mask]) -> tuple[Indices, Indices, Sparse]:
    """The item of each variable and of each disjunction, or −1; and each item's columns."""
    lp, disjunctions, size = form.lp, form.disjunctions, form.lp.all_lower.size
    lengths = np.diff(lp.variables.indptr)
    is_item = np.append(np.zeros(lp.width, dtype=bool), ~spans(lengths[lp.width :]))
    on_row = disjunctions.variable >= lp.width
    is_local = ~spans(
        np.bincount(disjunctions.owner, lengths[disjunctions.variable], disjunctions.count)
    )
    is_local[disjunctions.owner[on_row & ~is_item[disjunctions.variable]]] = False
    tied, direct = is_local[disjunctions.owner] & on_row, is_local[disjunctions.owner] & ~on_row
    is_used = np.zeros(lp.width, dtype=bool)
    is_used[lp.variables[is_item].indices] = is_used[disjunctions.variable[direct]] = True
    is_item[: lp.width] = ~is_used
    is_item = np.append(is_item, is_local)
    parts = connected_parts(
        disjunctions.variable[tied], size + disjunctions.owner[tied], is_item.size
    )
    item = np.full(is_item.size, -1)
    item[is_item] = np.unique(parts[is_item], return_inverse=True)[1]
    items = np.append(item[:size].repeat(lengths), item[size + disjunctions.owner[direct]])
    columns, kept = np.append(lp.variables.indices, disjunctions.variable[direct]), items >= 0
    entries = np.ones(kept.sum()), (items[kept], columns[kept])
    table = sp.csr_array(entries, shape=(item.max(initial=-1) + 1, lp.width))
    return item[:size], item[size:], with_values(table, np.ones(table.nnz))


def frame_of(
    form: Form, linking_rows: Indices, table: Sparse, is_linking: Mask, parts: Indices
) -> Mask:
    """The items of the few tiny parts that weigh most in linking rows, or hold such a variable."""
    count, lp = table.shape[0], form.lp
    is_tiny = (np.bincount(parts[:count], minlength=parts.max() + 1) <= _TINY)[parts]
    rows, items = lp.rows.matrix[linking_rows], entry_rows(table)
    in_row = is_tiny[count + rows.indices] & ~is_linking[rows.indices]
    on_linking = is_tiny[items] & is_linking[table.indices]
    effect = (form.known_upper - form.known_lower)[rows.indices] * np.abs(rows.data)
    holder = np.append(entry_rows(rows)[in_row], linking_rows.size + table.indices[on_linking])
    part = np.append(parts[count + rows.indices[in_row]], parts[items[on_linking]])
    order = np.lexsort((np.append(-effect[in_row], np.zeros(on_linking.sum())), holder))
    rank = np.arange(order.size) - np.searchsorted(holder[order], holder[order])
    return np.isin(parts[:count], part[order[rank < _FRAME_PARTS]])
