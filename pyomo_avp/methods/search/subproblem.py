"""A small form cut out of a large one, and its own search. The rest stays at a point."""

from dataclasses import replace

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.rounding import room
from ...core.tolerances import PRIMAL
from ...forms import witness
from ...forms.form import Form, Region
from ...ir.programs.linear import LinearProgram, Rows
from ...ir.programs.terms import Affine
from .search import Search


def cut_out(form: Form, region: Region, free: Mask, z: Vector) -> tuple[Form, Mask]:
    """The region's points at which only the `free` columns differ from z. The rest cost nothing.

    Rows and disjunctions that the free columns cannot affect, or cannot break, are left out. Also
    returns which variables are kept.
    """
    lp, own, width = form.lp, form.disjunctions, form.lp.width
    matrix, rest = lp.rows.matrix[:, free], np.where(free, 0.0, z)
    moved = lp.extended(rest)
    moves = np.concatenate([free, np.diff(matrix.indptr) > 0])
    held = np.where(moves[own.variable], -np.inf, own.levels(moved) - PRIMAL)
    alive = region.alive & ~own.breaks(held)
    alive |= region.alive & (own.alive_counts(alive) == 0)[own.arm_owner]
    floor, ceiling = region.floor, region.ceiling
    if (alive != region.alive).any():
        is_changed = own.alive_counts(alive != region.alive) > 0
        floor, ceiling = own.imposed(alive | ~is_changed[own.arm_owner], floor, ceiling)
    limits = moves[own.variable] & (own.tightest < own.most_levels(floor, ceiling))
    is_open = (own.alive_counts(alive) > 1) & (np.bincount(own.owner, limits, own.count) > 0)
    own = own.kept(alive & is_open[own.arm_owner], limits)

    activity = Affine(matrix, moved[width:])
    least, most = activity.ranges(floor[:width][free], ceiling[:width][free])
    kept = moves & np.concatenate([free, (least < floor[width:]) | (most > ceiling[width:])])
    kept[own.variable] = True
    place, moved = np.cumsum(kept) - 1, moved[kept]
    outwards = room(abs(lp.rows.matrix) @ np.abs(rest)) if rest.any() else np.zeros(lp.rows.count)
    outwards = np.concatenate([np.zeros(width), outwards])[kept] * (moved != 0)
    count = int(free.sum())
    floor, ceiling = floor[kept] - moved, ceiling[kept] - moved
    rows = Rows(matrix[kept[width:]], floor[count:], ceiling[count:])
    part = replace(
        form,
        lp=LinearProgram(lp.cost[free], rows, floor[:count], ceiling[:count]),
        integer=form.integer[free],
        disjunctions=replace(own, variable=place[own.variable]).on(np.arange(moved.size), 1, moved),
        known_floor=np.fmax(form.known_floor[kept] - moved - outwards, floor),
        known_ceiling=np.fmin(form.known_ceiling[kept] - moved + outwards, ceiling),
        from_w=lambda w: form.from_w(w)[free],
        units=form.units[kept],
        error=form.error[kept],
        objective_error=0.0,
    )
    return witness.in_form("subproblem", part, whole=False), kept


class Subproblem(Search):
    """Its points are the LP's own. The whole search checks them, once they are put back."""

    def __init__(self, whole: Search, form: Form, gap: float) -> None:
        options = replace(whole.options, abs_gap=gap, rel_gap=0.0, node_limit=None, threads=1)
        super().__init__(form, form.program.check, options, whole.clock)
        self.kernel, self.presolved, self.base = whole.kernel, form, form
        self.checks_points = False  # those of a tree need no check
        if not form.lp.cost.any():  # then any point ends the search
            self.bound = form.lp.offset

    @property
    def z(self) -> Vector | None:
        return self.x

    def offer(self, z: Vector) -> bool:
        if self.checks_points and not self.form.is_met_by(z):
            return False
        if (value := self.form.lp.value(z)) < self.objective:
            self.x, self.objective = z, value
        return True

    def offer_ray(self, z: Vector, ray: Vector) -> bool:
        """A price on a link that has no bounds can make a subproblem unbounded."""
        self.bound, self.ray = -np.inf, ray
        return True
