"""One neighbourhood of a point: cut out, and searched for a while. It can run on any thread."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.tolerances import PRIMAL
from ...engines.checked import WorkCounter
from ...forms import debug_solution
from ...forms.form import Form, Region
from ...forms.restriction import cut_out
from ...kernel.lp.lp_state import table_cells
from ..search.search import Search
from ..search.worker import MILLISECOND
from ..tree.tree import MOST_CELLS
from .openings import Centre, Random, Rule, Structure
from .subproblem import Subproblem

NEIGHBOURHOOD_SETUP, _SETUP_PER_ENTRY, _SETUP_PER_CELL = 2.5 * MILLISECOND, 300, 8
_NEAR = 3  # columns that are free, for each one of an open choice
_LEVEL = 1e-7  # a point that is worse by this share still counts, so that the search can drift


@dataclass
class Shape:
    rule: Rule
    is_local: bool  # whether far columns stay fixed
    size: float  # the choices that are opened
    rows: float = 1.5  # of the disjuncts that stay, for each column and each way


@dataclass(frozen=True)
class Finding:
    work: float
    ease: float  # the share of its budget that the search has left; −1 if it has not ended
    z: Vector | None = None
    prices: Vector | None = None
    lacks_rows: bool = False  # whether its point broke a row that was left out


class Cutter:
    def __init__(self, search: Search, form: Form, relaxed: Vector | None) -> None:
        self._search, self.form, self.structure, lp = search, form, Structure(form), form.lp
        self._relaxed = lp.extended(np.zeros(lp.width) if relaxed is None else relaxed)

    def _centre(self, z: Vector, prices: Vector, random: Random) -> Centre:
        form, disjunctions = self.form, self.form.disjunctions
        v = form.lp.extended(z)
        missed = disjunctions.violations(disjunctions.levels(v))
        ties = 1e-9 * random.random(missed.size)
        taken = disjunctions.cheapest(
            missed * (missed > PRIMAL) + ties, disjunctions.every_disjunct
        )
        region = form.narrowed(form.root, taken)
        slack = np.minimum(v - region.lower, region.upper - v).clip(0)
        costly = ((np.abs(prices) > 1e-9) & (slack < PRIMAL))[disjunctions.variable]
        priced = np.bincount(disjunctions.owner, costly, self.structure.count) > 0
        return Centre(v, missed, taken, self._relaxed, slack, priced)

    def _near(self, opened: Mask, random: Random) -> Mask:
        """The columns of the open choices, those next to them, and the slacks of all their rows."""
        structure = self.structure
        columns, free = structure.columns_of(opened), np.zeros(self.form.lp.width, dtype=bool)
        if columns.size:
            distances = structure.distances(columns, random)
            free[np.argsort(distances, kind="stable")[: _NEAR * columns.size + 10]] = True
        return free | (structure.is_slack & (structure.links @ free @ structure.links > 0))

    def _slack_disjuncts(self, region: Region, centre: Centre, opened: Mask, count: int) -> Mask:
        """Rows that can be left out, as in a schedule most follow from a few tight ones."""
        lp, disjunctions = self.form.lp, self.form.disjunctions
        rows = np.isinf(lp.all_lower) & np.isinf(lp.all_upper) & (centre.slack < np.inf)
        rows[: lp.width] = rows[disjunctions.variable[opened[disjunctions.owner]]] = False
        if rows.sum() <= count * lp.width:
            return np.zeros_like(rows)
        ways = np.where(region.upper - centre.v < centre.v - region.lower, 1, -1)[lp.width :]
        slack = centre.slack[lp.width :]
        rows[lp.width :] &= ~self.structure.tightest_rows(rows[lp.width :], slack, ways, count)
        return rows

    def _opening(self, shape: Shape, centre: Centre, random: Random) -> tuple[Region, Mask, Mask]:
        """The region, its free columns, and the rows that it leaves out."""
        form, structure, disjunctions = self.form, self.structure, self.form.disjunctions
        order = shape.rule(structure, centre, random) + 1e-12 * random.random(structure.count)
        opened = np.zeros(order.size, dtype=bool)
        opened[np.argsort(order)[: int(shape.size)]] = True
        region = form.narrowed(form.root, centre.taken | opened[disjunctions.disjunct_owner])
        free = (region.upper - region.lower)[: form.lp.width] > 1e-9
        free[structure.integers[~opened[disjunctions.count :]]] = False
        if shape.is_local:
            free &= self._near(opened, random)
        left_out = self._slack_disjuncts(region, centre, opened, int(shape.rows))
        region.lower[left_out], region.upper[left_out] = -np.inf, np.inf
        return region, free, left_out

    def solve(
        self,
        shape: Shape,
        z: Vector,
        prices: Vector,
        effort: float,
        random: Random,
        counter: WorkCounter,
    ) -> Finding:
        """`prices` are those of z's bounds, as far as they are known."""
        form, centre = self.form, self._centre(z, prices, random)
        region, free, left_out = self._opening(shape, centre, random)
        counter.work = NEIGHBOURHOOD_SETUP + _SETUP_PER_ENTRY * (
            form.lp.rows.matrix.nnz + centre.v.size
        )

        def with_the_rest_fixed() -> Region:
            fixed = np.append(~free, np.zeros(form.lp.rows.count, dtype=bool))
            lower, upper = (np.where(fixed, centre.v, end) for end in (region.lower, region.upper))
            return replace(region, lower=lower, upper=upper)

        with debug_solution.only_within(form, with_the_rest_fixed):
            part, kept = cut_out(form, region, free, z)
            if not 0 < (cells := table_cells(part.lp)) <= MOST_CELLS:
                return Finding(counter.work, -1.0 if cells else 1.0)
            allowed = effort * (counter.work + _SETUP_PER_CELL * cells)
            level = _LEVEL * (1 + abs(part.lp.value(z[free])))
            sub = Subproblem(self._search, part, level, z[free], proves=False)
            sub.offer(z[free])
            sub.objective += 2 * level
            used = sub.solve(allowed)
        counter.work += used
        ease = max(1 - used / allowed, 0.0) if sub.is_over else -1.0
        if sub.tree.prices is None:
            return Finding(counter.work, ease)
        z, prices = z.copy(), prices * shape.is_local
        z[free], prices[kept] = sub.z, sub.tree.prices
        if left_out.any() and not form.is_met_by(z):
            return Finding(counter.work, ease, lacks_rows=True)
        return Finding(counter.work, ease, z, prices)
