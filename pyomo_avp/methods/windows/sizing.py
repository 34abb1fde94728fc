"""The search of one window, and the size of window that suits an amount of work."""

from dataclasses import dataclass, field

import numpy as np

from ...core.arrays import Vector
from ...forms.form import Form
from ...kernel.lp.lp_state import table_cells
from ..search.search import Search
from ..subproblems.subproblem import SETUP, SETUP_PER_CELL, Subproblem
from ..tree.tree import fits_tableau

_FIRST_SIZE, _LARGEST_SIZE = 12.0, 400.0


@dataclass(frozen=True)
class Effort:
    gap: float
    work: float
    milp_share: float = 0.0  # of that work for HiGHS, once the tree has had its first turns


@dataclass(frozen=True)
class Solved:
    bound: float = -np.inf
    z: Vector | None = None
    value: float = np.inf
    work: float = SETUP
    is_over: bool = False  # whether it ended within its work
    milp_won: bool | None = None  # if both HiGHS and the tree had a fair turn


def solve_window(
    search: Search, form: Form, near: Vector, known: Vector | None, effort: Effort
) -> Solved:
    """`near` suggests the first basis, and `known` is a point of the window."""
    sub = Subproblem(search, form, effort.gap, near)
    if known is not None:
        sub.offer(known)
    if not fits_tableau(form):
        return Solved(-np.inf, sub.z, sub.objective, max(effort.work, SETUP))
    work = sub.solve(effort.work, effort.milp_share) + SETUP + SETUP_PER_CELL * table_cells(form.lp)
    return Solved(
        sub.bound, sub.z, sub.objective, work, sub.proved, sub.milp_won if sub.proved else None
    )


@dataclass
class Sizing:
    """Finds the size of window that takes about this much work."""

    work: float
    size: float = field(default_factory=lambda: _FIRST_SIZE)

    def learn(self, size: float, solved: Solved) -> None:
        """Work grows so fast with size, that a small step is enough."""
        ratio = self.work / solved.work if solved.is_over else 0.2
        wanted = size * float(np.clip(ratio, 0.1, 4.0)) ** 0.4
        self.size = float(np.clip(self.size**0.8 * wanted**0.2, 1.0, _LARGEST_SIZE))
