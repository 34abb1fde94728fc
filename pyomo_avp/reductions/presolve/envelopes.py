"""Rows that the disjunctions imply, once it is known how far each limit can be missed.

Let φ be that miss as a share of its most. It is at most one, and zero in a disjunct that has the
bound.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, clean_product, widened
from ...core.rounding import big_m, room
from ...core.tolerances import NEGLIGIBLE
from ...forms.form import Form
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import Rows
from ...ir.programs.terms import Affine
from .implied import derived_big_ms

SMALLEST_BIG_M, _LARGEST_BIG_M = 1e-4, 1e6  # keep the entries of added rows in proportion


def _only_disjuncts(disjunctions: Disjunctions) -> tuple[Indices, Indices]:
    """For each limit, the only disjunct where it is tightest, and the only one where it is not.

    Either is −1 where there are several.
    """
    limit, disjunct, count = (
        disjunctions.entry_limit,
        disjunctions.entry_disjunct,
        disjunctions.owner.size,
    )
    first, end = (
        disjunctions.disjunct_start[disjunctions.owner],
        disjunctions.disjunct_start[disjunctions.owner + 1],
    )
    usual = disjunctions.default == disjunctions.tightest
    differs = (disjunctions.entry_value == disjunctions.tightest[limit]) != usual[limit]
    number, total = (
        np.bincount(limit[differs], part, count).astype(int) for part in (None, disjunct[differs])
    )
    listed = np.where(number == 1, total, -1)
    rest = np.where(end - first - number == 1, (first + end - 1) * (end - first) // 2 - total, -1)
    return np.where(usual, rest, listed), np.where(usual, listed, rest)


def indicators(form: Form) -> tuple[Affine, Mask]:
    """For each disjunct, a binary or one minus it that is one just where that disjunct is taken.

    Also returns the disjunctions in which every disjunct has one.
    """
    disjunctions, lp = form.disjunctions, form.lp
    binary = np.zeros(lp.all_lower.size, dtype=bool)
    binary[: lp.width] = form.integer & (lp.lower == 0) & (lp.upper == 1)
    column, way = np.full(disjunctions.disjunct_count, -1), np.zeros(disjunctions.disjunct_count)
    if binary[disjunctions.variable].any():
        # Two limits on one binary: one holds it in this disjunct only, and the other in all the
        # rest.
        tight, loose = _only_disjuncts(disjunctions)
        fixes = binary[disjunctions.variable] & (
            disjunctions.tightest == np.minimum(disjunctions.way, 0)
        )
        pair = np.flatnonzero((np.diff(disjunctions.variable) == 0) & fixes[:-1] & fixes[1:])
        for this, other in ((pair + 1, pair), (pair, pair + 1)):
            fits = (tight[this] >= 0) & (tight[this] == loose[other])
            fits &= disjunctions.way[this] != disjunctions.way[other]
            column[tight[this[fits]]] = disjunctions.variable[this[fits]]
            way[tight[this[fits]]] = -disjunctions.way[this[fits]]
    disjuncts = np.flatnonzero(column >= 0)
    matrix = sp.csr_array(
        (way[disjuncts], (disjuncts, column[disjuncts])), shape=(column.size, lp.width)
    )
    return Affine(matrix, 1.0 * (way < 0)), disjunctions.alive_counts(column < 0) == 0


def linking_rows(form: Form, taken: Affine, limits: Mask, big_ms: Vector | None = None) -> Rows:
    """way · v <= Σ value · taken over the disjuncts, where no value exceeds the big-M."""
    disjunctions, limit = form.disjunctions, form.disjunctions.entry_limit
    if big_ms is None:
        big_ms = big_m(np.maximum(derived_big_ms(form), SMALLEST_BIG_M))
    most = disjunctions.tightest + big_ms
    default, chosen = np.minimum(disjunctions.default, most), limits[limit]
    steps = (np.minimum(disjunctions.entry_value, most[limit]) - default[limit])[chosen]
    shape = limits.size, disjunctions.disjunct_count
    values = sp.csr_array(
        (steps, (limit[chosen], disjunctions.entry_disjunct[chosen])), shape=shape
    )[limits]
    levels = (
        sp.diags_array(disjunctions.way[limits]) @ form.lp.variables[disjunctions.variable[limits]]
    )
    matrix = widened(levels.tocsr(), taken.matrix.shape[1]) - clean_product(values, taken.matrix)
    return Rows(matrix, np.full(limits.sum(), -np.inf), default[limits] + values @ taken.constant)


def _share_rows(form: Form, row: Indices, limit: Indices, big_ms: Vector) -> Rows:
    """Σ φ <= 1 over the limits of each row, in units near those of its variables."""
    disjunctions, (_, row) = form.disjunctions, np.unique(row, return_inverse=True)
    big_ms = np.maximum(big_ms[limit], SMALLEST_BIG_M)
    size = np.exp(np.bincount(row, np.log(big_ms)) / np.bincount(row))
    weights = size[row] / big_ms
    shares: Sparse = sp.csr_array(
        (weights * disjunctions.way[limit], (row, disjunctions.variable[limit])),
        shape=(size.size, form.lp.all_lower.size),
    )
    tightest = disjunctions.tightest[limit]
    is_exact = (tightest == 0) & np.isin(disjunctions.variable[limit], form.splits)
    side = size + np.bincount(
        row, weights * (tightest + NEGLIGIBLE * room(np.abs(tightest)) * ~is_exact)
    )
    return Rows(clean_product(shares, form.lp.variables), np.full(size.size, -np.inf), side)


def envelope_rows(form: Form) -> Rows:
    """Limits that are each loose in one disjunct, and never in the same, have Σ φ <= 1.

    That is the convex hull of a split, of a complementarity and of an SOS1 set. Of two disjuncts
    with several bounds, each bound is paired with the other disjunct's first. Disjuncts that have
    binaries of their own are tied to those.
    """
    disjunctions, big_ms = form.disjunctions, derived_big_ms(form)
    owner, usable = disjunctions.owner, (big_ms > 0) & (big_ms <= _LARGEST_BIG_M)
    taken, linked = indicators(form)
    loose = _only_disjuncts(disjunctions)[1]
    limits = np.flatnonzero(usable & (loose >= 0) & ~linked[owner])
    lead = np.full(disjunctions.disjunct_count, -1)
    lead[loose[limits[::-1]]] = limits[::-1]
    is_lead = lead[loose[limits]] == limits
    leads, others = limits[is_lead], limits[~is_lead]
    # A lone limit says nothing, and neither do two on one variable.
    distinct = np.unique(owner[leads] * form.lp.all_lower.size + disjunctions.variable[leads])
    leads = leads[
        np.bincount(distinct // form.lp.all_lower.size, minlength=disjunctions.count)[owner[leads]]
        > 1
    ]
    others = others[np.diff(disjunctions.disjunct_start)[owner[others]] == 2]
    facing = lead[2 * disjunctions.disjunct_start[owner[others]] + 1 - loose[others]]
    fits = (facing >= 0) & (disjunctions.variable[facing] != disjunctions.variable[others])
    pairs = disjunctions.count + np.arange(fits.sum())
    row, limit = (
        np.concatenate([owner[leads], pairs, pairs]),
        np.concatenate([leads, others[fits], facing[fits]]),
    )
    rows = (
        _share_rows(form, row, limit, big_ms)
        if row.size
        else form.lp.rows.selected(np.zeros(form.lp.rows.count, dtype=bool))
    )
    if linked.any():
        is_indicator = np.isin(disjunctions.variable, taken.matrix.indices)
        tied = usable & linked[owner] & ~is_indicator
        links = linking_rows(form, taken, tied)
        taken_off = big_ms[tied] - big_m(big_ms[tied]) + room(np.abs(disjunctions.tightest[tied]))
        rows = rows.joined(replace(links, upper=links.upper + taken_off.clip(0)))
    return rows
