"""A form as a MILP.

A disjunction whose bounds can be missed only by a small derived amount gets binaries for its
disjuncts. Any other is left out, so the MILP is then a relaxation.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Mask, Vector, group_largest, widened
from ...forms.form import Form, Region
from ...ir.programs.linear import LinearProgram, Rows
from ...ir.programs.terms import Affine
from ...reductions.presolve.envelopes import indicators, linking_rows
from ...reductions.presolve.implied import SAFE_BIG_M, derived_big_ms
from .ill_conditioning import clearances, has_large_numbers, has_swamped_entries, rounding_of
from .weight_rows import weight_rows


def safe_disjunctions(form: Form) -> Mask:
    disjunctions = form.disjunctions
    return group_largest(disjunctions.owner, derived_big_ms(form), disjunctions.count) <= SAFE_BIG_M


class MilpFormulation:
    def __init__(self, form: Form) -> None:
        self._form, self.safe = form, safe_disjunctions(form)
        self._indicators, self._linked = indicators(form)
        disjunctions, self.width = form.disjunctions, form.lp.width
        self._is_fresh = (self.safe & ~self._linked)[disjunctions.disjunct_owner]
        is_first = (
            np.arange(disjunctions.disjunct_count)
            == disjunctions.disjunct_start[disjunctions.disjunct_owner]
        )
        self._disjuncts = np.flatnonzero(self._is_fresh & ~is_first)
        self.integer = np.concatenate([form.integer, np.ones(self._disjuncts.size, dtype=bool)])
        self._taken = self._whether_taken(is_first)
        self._clearance, has_ties = clearances(form.lp.rows, form.integer)
        self.is_ill_conditioned = has_ties or has_large_numbers(form)
        self.gives_points_only = self.is_ill_conditioned and has_swamped_entries(form)
        self._links = self._linking_rows()

    def _whether_taken(self, is_first: Mask) -> Affine:
        """A disjunct's binary says "this one or a later one", as in the incremental formulation."""
        disjuncts, disjunctions = self._disjuncts, self._form.disjunctions
        shape, columns = (
            (disjunctions.disjunct_count, self.integer.size),
            self.width + np.arange(disjuncts.size),
        )
        entries = (
            np.repeat([1.0, -1.0], disjuncts.size),
            (np.r_[disjuncts, disjuncts - 1], np.r_[columns, columns]),
        )
        linked = self._linked[disjunctions.disjunct_owner]
        kept = widened((sp.diags_array(1.0 * linked) @ self._indicators.matrix).tocsr(), shape[1])
        constant = np.where(self._is_fresh, is_first, self._indicators.constant * linked)
        return Affine(sp.csr_array(entries, shape=shape) + kept, constant)

    def _linking_rows(self) -> Rows:
        form, taken = self._form, self._taken
        middle = taken.matrix[np.diff(taken.matrix.indptr) > 1]
        in_order = Rows(middle, np.zeros(middle.shape[0]), np.full(middle.shape[0], np.inf))
        weights, is_covered = weight_rows(form, taken, self.safe & ~self._linked)
        rest = self.safe[form.disjunctions.owner] & ~is_covered
        return in_order.joined(weights).joined(linking_rows(form, taken, rest))

    def within(self, region: Region) -> LinearProgram:
        lp, count = self._form.lp.bounded(region.lower, region.upper), self._disjuncts.size
        rows = Rows(
            widened(lp.rows.matrix, self.integer.size),
            lp.rows.lower - self._clearance,
            lp.rows.upper + self._clearance,
        )
        dead = self._taken.selected(~region.alive)
        rows = rows.joined(self._links).joined(Rows(dead.matrix, -dead.constant, -dead.constant))
        room = rounding_of(rows, self.integer, lp.cost)
        return replace(
            lp,
            cost=np.concatenate([lp.cost, np.zeros(count)]),
            rows=Rows(rows.matrix, rows.lower - room, rows.upper + room),
            lower=np.concatenate([lp.lower, np.zeros(count)]),
            upper=np.concatenate([lp.upper, np.ones(count)]),
        )

    def with_binaries(self, z: Vector) -> Vector:
        disjunctions = self._form.disjunctions
        taken = np.flatnonzero(
            disjunctions.nearest(
                disjunctions.levels(self._form.lp.extended(z)), disjunctions.every_disjunct
            )
        )
        return np.concatenate(
            [z, taken[disjunctions.disjunct_owner[self._disjuncts]] >= self._disjuncts]
        )
