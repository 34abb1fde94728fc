"""Tight links between a disjunction's disjuncts and its weights, as on a curve (Padberg, 2000).

Weights are columns that a row holds to a sum of at most one, and that are zero in most disjuncts.
All those that only some set of disjuncts allows add up to no more than that set's binaries. With
the sets "up to this disjunct" and "after it", that is the convex hull of a curve.
"""

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Vector, entry_rows, group_largest, members, widened
from ...forms.form import Form
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.linear import Rows
from ...ir.programs.terms import Affine

_ZERO, _STEEPEST = 1e-10, 100  # a weight that should be zero can be their product at most
_MOST_DISJUNCTS = 40  # the rows have an entry for each disjunct and each weight


def _shares(form: Form, wanted: Mask) -> tuple[Vector, Vector]:
    """For each limit that is a weight, the slope and the constant that give it from its variable.

    The slack of the row is one too, if a limit holds that at zero. Other limits get no slope.
    """
    disjunctions, lp, matrix = form.disjunctions, form.lp, form.lp.rows.matrix
    is_usual = wanted[disjunctions.owner] & (disjunctions.default == disjunctions.tightest)
    is_usual &= (
        np.bincount(
            disjunctions.entry_limit, disjunctions.entry_value < np.inf, disjunctions.owner.size
        )
        == 0
    )
    is_zero = is_usual & (disjunctions.way > 0) & (np.abs(disjunctions.tightest) <= _ZERO)
    is_zero &= (disjunctions.variable < lp.width) & (
        form.known_lower[disjunctions.variable] >= -_ZERO
    )
    limit = np.full(lp.width, -1)
    limit[disjunctions.variable[is_zero]] = np.flatnonzero(is_zero)
    owner = np.where(
        (limit[matrix.indices] >= 0) & (matrix.data > 0),
        disjunctions.owner[limit[matrix.indices]],
        -1,
    )
    rows, upper = entry_rows(matrix), form.known_upper[lp.width :]
    highest, lowest = (way * group_largest(rows, way * owner, lp.rows.count) for way in (1, -1))
    fits = (lowest == highest) & (lowest >= 0) & (lp.rows.upper < np.inf) & (upper > 0)
    fits = np.flatnonzero(fits & (group_largest(rows, matrix.data, fits.size) <= _STEEPEST * upper))
    fits = fits[np.argsort(np.diff(matrix.indptr)[fits], kind="stable")]
    row = np.full(disjunctions.count, -1)
    row[lowest[fits].astype(np.intp)] = fits  # the longest is written last
    entries = members(matrix.indptr, row[row >= 0])
    slope, constant = np.zeros((2, disjunctions.owner.size))
    slope[limit[matrix.indices[entries]]] = matrix.data[entries] / upper[rows[entries]]
    is_slack = is_usual & (disjunctions.way < 0) & (row[disjunctions.owner] >= 0)
    is_slack &= disjunctions.variable == lp.width + row[disjunctions.owner]
    full = form.known_upper[disjunctions.variable]
    is_slack &= np.abs(disjunctions.tightest + full) <= _ZERO * full
    slope[is_slack], constant[is_slack] = -1 / full[is_slack], 1.0
    return slope, constant


def _prefixes_and_suffixes(
    disjunctions: Disjunctions, owner: Indices, first: Vector, last: Vector
) -> tuple[Indices, Indices]:
    """The sets that hold each run of disjuncts, and the run for each of those.

    Set 2a has the disjuncts of its disjunction up to a, and set 2a + 1 has those from a on.
    """
    disjunct = members(disjunctions.disjunct_start, owner)
    run = np.arange(owner.size).repeat(np.diff(disjunctions.disjunct_start)[owner])
    before, after = last[run] <= disjunct, first[run] >= disjunct
    return np.r_[2 * disjunct[before], 2 * disjunct[after] + 1], np.r_[run[before], run[after]]


def weight_rows(form: Form, taken: Affine, wanted: Mask) -> tuple[Rows, Mask]:
    """Also returns the limits that these rows enforce, wherever the binaries are integral."""
    disjunctions, height = form.disjunctions, 2 * form.disjunctions.disjunct_count
    wanted = wanted & (np.diff(disjunctions.disjunct_start) <= _MOST_DISJUNCTS)
    if not (wanted[disjunctions.owner] & (disjunctions.default < np.inf)).any():
        nothing = Rows(taken.matrix[:0], np.zeros(0), np.zeros(0))
        return nothing, np.zeros(disjunctions.owner.size, dtype=bool)
    slope, constant = _shares(form, wanted)
    first, last = (
        way * group_largest(disjunctions.entry_limit, way * disjunctions.entry_disjunct, slope.size)
        for way in (-1, 1)
    )
    limits = np.flatnonzero((slope != 0) & (first <= last))
    row, run = _prefixes_and_suffixes(
        disjunctions, disjunctions.owner[limits], first[limits], last[limits]
    )
    entries = slope[limits[run]], (row, disjunctions.variable[limits[run]])
    sums = sp.csr_array(entries, (height, form.lp.all_lower.size)) @ form.lp.variables
    disjuncts = members(disjunctions.disjunct_start, np.unique(disjunctions.owner[limits]))
    sets, disjunct = _prefixes_and_suffixes(
        disjunctions, disjunctions.disjunct_owner[disjuncts], disjuncts, disjuncts
    )
    allowed = sp.csr_array(
        (np.ones(sets.size), (sets, disjuncts[disjunct])), (height, disjunctions.disjunct_count)
    )
    binaries = (allowed @ taken.matrix).tocsr()
    binaries.eliminate_zeros()
    matrix = widened(sums.tocsr(), binaries.shape[1]) - binaries
    upper = allowed @ taken.constant - np.bincount(row, constant[limits[run]], height)
    is_needed = (np.diff(binaries.indptr) > 0) & (np.bincount(row, minlength=height) > 0)
    is_run = np.bincount(disjunctions.entry_limit, minlength=slope.size) == last - first + 1
    return Rows(matrix, np.full(height, -np.inf), upper).selected(is_needed), (slope != 0) & is_run
