"""When a MILP's numbers are such that HiGHS's tolerances can decide its answer."""

import numpy as np
from scipy.special import pdtrc

from ...core.arrays import Mask, Sparse, Vector, entry_rows, group_largest
from ...core.rounding import is_rough
from ...core.tolerances import CANCELLED, NEGLIGIBLE, NOISE, PRIMAL
from ...forms.form import Form
from ...ir.programs.linear import Rows
from ...reductions.common_unit import in_unit

_LARGE = 1e6
_WIDE = 1e7  # the ratio of a row's largest entry to its smallest
_TIE, _NEAR_TIE = 1e-13, 2e-6  # relative distances; HiGHS works to 1e-7
_MULTIPLES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12])[:, None]
_BY_CHANCE = 1e-3  # ties that are less likely than this were typed
_CLEARANCE = 10  # times the distance of a tie


def has_large_numbers(form: Form) -> bool:
    """In the model's common unit, or once scaled; in a row, in a term or in a disjunct."""
    lp, disjuncts = form.lp, form.disjunctions
    stated = in_unit(form.program, form.common_unit)[0]
    parts = [
        lp.rows.matrix.data,
        lp.all_lower,
        lp.all_upper,
        disjuncts.default,
        disjuncts.entry_value,
    ]
    parts += stated.lower, stated.upper, stated.rows.lower, stated.rows.upper
    parts += stated.sources.matrix[1:].data, stated.sources.constant[1:]  # 0 is the objective
    numbers = np.abs(np.concatenate(parts))
    return bool((numbers[np.isfinite(numbers)] > _LARGE).any())


def _has_swamped_entries(matrix: Sparse) -> bool:
    sizes, owner = np.abs(matrix.data), entry_rows(matrix)
    largest = group_largest(owner, sizes, matrix.shape[0])[owner]
    return bool(((largest > _LARGE) & (sizes > 0) & (sizes <= NOISE * largest)).any())


def has_swamped_entries(form: Form) -> bool:
    """Whether one entry of a row is noise beside another, as written or once scaled."""
    return any(map(_has_swamped_entries, (form.lp.rows.matrix, form.program.sources.matrix[1:])))


def rounding_of(rows: Rows, integer: Mask, cost: Vector) -> Vector:
    """In each row's sides and its integers' coefficients, by which the row is to be widened.

    Near 1e13 a side is off by 1e-3. A checked proof allows for that, and HiGHS does not. Its
    tolerance keeps such a row feasible, but its bound moves by the row's multiplier times that.
    Widening has a price too: presolve cannot use an equation that has become a range. So a row
    stays if its rounding is negligible even with the largest cost on its smallest entry.
    """
    matrix, owner = rows.matrix, entry_rows(rows.matrix)
    sides = np.abs(np.nan_to_num([rows.lower, rows.upper], posinf=0, neginf=0))
    entries = np.abs(matrix.data)
    rough = entries * (integer[matrix.indices] & is_rough(entries))
    rounding = CANCELLED * (
        (sides * is_rough(sides)).max(axis=0) + np.bincount(owner, rough, rows.count)
    )
    least = -group_largest(owner, -np.where(entries > 0, entries, np.inf), rows.count)
    multiplier = np.maximum(1, np.abs(cost).max(initial=0) / least)
    return np.where(rounding * multiplier > NEGLIGIBLE * PRIMAL, rounding, 0.0)


def _is_chance(distances: Vector, trials: int) -> bool:
    """Whether so many distinct numbers would well come this near to a tie, and this often."""
    expected = 2 * _MULTIPLES.size * trials * np.sort(distances)
    return bool((pdtrc(np.arange(distances.size), expected) >= _BY_CHANCE).all())


def clearances(rows: Rows, integer: Mask) -> tuple[Vector, bool]:
    """Integer values may miss a row by about the tolerance, as in x + 1.00000001y <= 4.

    HiGHS may then count a point as feasible in one step and as infeasible in the next, and lose the
    optimum between them. Among many numbers, a few nearly tie by chance. Those rows get room that
    clears the tie, which only relaxes them. Also returns whether there is more to it than chance.
    """
    is_integer, nothing = integer[rows.matrix.indices], np.zeros(rows.count)
    owner, sizes = entry_rows(rows.matrix)[is_integer], np.abs(rows.matrix.data[is_integer])
    if not owner.size:
        return nothing, False
    order = np.lexsort((sizes, owner))
    owner, sizes = owner[order], sizes[order]
    first = np.searchsorted(owner, owner)
    if (sizes > _WIDE * sizes[first]).any():
        return nothing, True
    before = np.maximum(np.arange(sizes.size) - 1, first)
    units = np.concatenate([sizes[first], sizes[before], sizes, sizes])
    ratios = np.abs(np.concatenate([sizes, sizes, rows.lower[owner], rows.upper[owner]])) / units
    ratios, which = np.unique(np.where(np.isfinite(ratios), ratios, 0.0), return_inverse=True)
    multiples = _MULTIPLES * ratios
    distances = np.abs(multiples - np.round(multiples))
    distances = np.where(distances > _TIE * (1 + multiples), distances, 1.0).min(axis=0)
    if not (is_near := distances < _NEAR_TIE).any():
        return nothing, False
    if not _is_chance(distances[is_near], ratios.size):
        return nothing, True
    needed = _CLEARANCE * _NEAR_TIE * units * is_near[which]
    return group_largest(np.tile(owner, 4), needed, rows.count).clip(0), False
