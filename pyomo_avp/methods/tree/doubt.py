"""When a MILP's numbers are such that HiGHS's tolerances can decide its answer."""

import numpy as np

from ...core.arrays import Mask, Vector, entry_rows
from ...forms.linear import Rows

_LARGE = 1e6
_WIDE = 1e7  # the ratio of a row's largest entry to its smallest
_TIE, _NEAR_TIE = 1e-13, 2e-6  # relative distances; HiGHS works to 1e-7
_MULTIPLES = np.array([1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 12])[:, None]


def is_large(*arrays: Vector) -> bool:
    numbers = np.abs(np.concatenate(arrays))
    return bool((numbers[np.isfinite(numbers)] > _LARGE).any())


def _nearly_whole(ratios: Vector) -> bool:
    """Whether some ratio is all but a small fraction, and yet is not one."""
    multiples = _MULTIPLES * ratios[np.isfinite(ratios)]
    distance = np.abs(multiples - np.round(multiples))
    return bool(((distance > _TIE * (1 + multiples)) & (distance < _NEAR_TIE)).any())


def has_near_ties(rows: Rows, integer: Mask) -> bool:
    """Whether whole values can miss a row by about the tolerance, as in x + 1.00000001y <= 4.

    HiGHS may then count a point as feasible in one step and as infeasible in the next, and lose
    the optimum between them.
    """
    whole = integer[rows.matrix.indices]
    owner, sizes = entry_rows(rows.matrix)[whole], np.abs(rows.matrix.data[whole])
    if not owner.size:
        return False
    order = np.lexsort((sizes, owner))
    owner, sizes = owner[order], sizes[order]
    smallest = sizes[np.searchsorted(owner, owner)]
    neighbours = (sizes[1:] / sizes[:-1])[owner[1:] == owner[:-1]]
    sides = np.abs([rows.lower[owner], rows.upper[owner]]) / sizes
    ratios = np.concatenate([sizes / smallest, neighbours, sides.ravel()])
    return bool((sizes > _WIDE * smallest).any()) or _nearly_whole(ratios)
