"""What the transformations ask about a program without solving it."""

from contextlib import closing
from dataclasses import replace

import numpy as np

from ...core.arrays import Indices, Vector
from ...core.clock import Clock
from ...engines.base import Outcome
from ...engines.checked import CheckedLp, WorkCounter
from ...forms.form import Form
from ...ir.programs.convexity import ranges_of
from ...ir.programs.implied_bounds import with_implied_bounds
from ...ir.programs.linear import Rows
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from ...methods.bounds.by_lps import largest, limited_by_lps
from ...methods.search.worker import finished
from ...reductions.lowering.steps import lower
from ...reductions.presolve.implied import propagated
from ...reductions.scaling import scale


class Inspector:
    """Upper bounds on some expressions in w: by intervals, and by LPs where those are too high."""

    def __init__(self, program: Program, expressions: Affine, wanted: float) -> None:
        self.program, self._expressions, self._wanted = (
            with_implied_bounds(program),
            expressions,
            wanted,
        )

    def _by_intervals(self) -> Vector:
        ranges = ranges_of(self.program.terms, self.program.lower, self.program.upper)
        return np.nan_to_num(
            self._expressions.ranges(ranges.low, ranges.high)[1], nan=np.inf, posinf=np.inf
        )

    @np.errstate(all="ignore")
    def most(self, zero_with: Indices) -> Vector:
        """Each may assume that the expression `zero_with` is at most zero, unless that is −1."""
        most, count = self._by_intervals(), self._expressions.count
        if not (most > self._wanted).any():
            return most
        program, free = self.program, np.full(count, np.inf)
        rows = program.rows.joined(Rows(self._expressions.matrix, -free, free))
        # The constants are put back below: a row loses those of the columns that it is lowered to.
        errors = np.append(np.zeros(program.rows.count) + program.row_error, np.zeros(count))
        form = propagated(scale(lower(replace(program, rows=rows, row_error=errors), tight=False)))
        variables = form.lp.width + program.rows.count + np.arange(count)
        x = np.clip(0.0, program.lower, program.upper)
        w = program.extend(x)[0]
        lost = (
            self._expressions.at(w)
            - (form.lp.extended(form.from_w(w) / form.units[: form.lp.width]) * form.units)[
                variables
            ]
        )
        with closing(
            CheckedLp(form.lp.with_cost(np.zeros(form.lp.width)), Clock(), "auto", WorkCounter())
        ) as lp:
            wanted = self._wanted / form.units[form.disjunctions.variable]
            form = finished(limited_by_lps(form, lp, wanted))
            for item in np.flatnonzero(most > self._wanted):
                all_lower, all_upper, other = (
                    form.known_lower,
                    form.known_upper.copy(),
                    zero_with[item],
                )
                if other >= 0:
                    all_upper[variables[other]] = min(
                        all_upper[variables[other]], -lost[other] / form.units[variables[other]]
                    )
                row = (
                    form.lp.variables[[variables[item]]].toarray().ravel()
                    * form.units[variables[item]]
                )
                most[item] = min(
                    most[item], finished(largest(lp, row, all_lower, all_upper)) + lost[item]
                )
            # A convex term has no upper in the LP, so what holds one needs the ranges of x.
            if (most > self._wanted).any() and program.terms.count:
                self._narrow_variables(form, lp)
        return np.minimum(most, self._by_intervals())

    def _narrow_variables(self, form: Form, lp: CheckedLp) -> None:
        program, to_x = self.program, form.to_x
        ends = {1: program.upper.copy(), -1: program.lower.copy()}
        inside = np.unique(program.terms.arguments.matrix.indices)
        for way, end in ends.items():
            for j in inside[inside < program.n]:
                if abs(end[j]) > self._wanted / 100:
                    row = way * to_x.matrix[[j]].toarray().ravel() * form.units[: form.lp.width]
                    most = finished(largest(lp, row, form.known_lower, form.known_upper))
                    if most > -np.inf:
                        end[j] = way * min(way * end[j], most + way * to_x.constant[j])
        self.program = replace(program, lower=ends[-1], upper=ends[1])


@np.errstate(all="ignore")
def relaxation_is_unbounded(program: Program) -> bool:
    with closing(
        CheckedLp(scale(lower(program, tight=False)).lp, Clock(), "auto", WorkCounter())
    ) as lp:
        return lp.solve().outcome is Outcome.UNBOUNDED
