"""What keeps a smooth term from having a bound: a pole, or an argument with no finite range.

SCIP stays 1e-9 from a pole, and takes 1e20 for infinity. What lies beyond is not in its bound.
"""

from functools import cached_property

import numpy as np

from ...core.arrays import Mask, Vector
from ...core.residual import Names
from ...ir.operators.table import OPERATORS
from ...ir.programs.convexity import analyse
from ...ir.programs.enclosures import Implied, implied_enclosure
from ...ir.programs.program import Program
from ...reductions.smooth.univariate import multivariate_terms, restricted_arguments

_NEAR_POLE, _FAR_OUT = 1e-7, 1e9  # where a point shows that it is drawn on, as a share of a unit
_SCIPS_ZERO = 1e-9
_SOARS = 1e8  # a term that is this large at 1e-9 from its pole hides nothing closer in


class Obstacles:
    def __init__(self, program: Program, names: Names, implied: Implied | None = None) -> None:
        terms = program.terms
        self._program, self._names = program, names
        self._ranges, of_arguments = implied or implied_enclosure(program)
        self._has_pole = restricted_arguments(program)[1]
        self._has_pole &= (of_arguments.lower <= 0) & (of_arguments.upper >= 0)
        self._is_endless = np.isinf(of_arguments.upper - of_arguments.lower)
        self._is_endless &= terms.is_smooth[terms.owner]

    @cached_property
    def _gains_without_end(self) -> Mask:
        """The arguments of the terms that have no bound on a side that the model gains on."""
        program, n = self._program, self._program.n
        analysis = analyse(program)
        below, above = np.isinf(self._ranges.lower[n:]), np.isinf(self._ranges.upper[n:])
        return (analysis.increasing & below | analysis.decreasing & above)[program.terms.owner]

    def _variable_in(self, argument: int, x: Vector | None) -> int:
        """The widest that it holds; and of those, the largest at x."""
        program, terms = self._program, self._program.terms
        columns, matrix = set[int](), terms.arguments.matrix
        pending = matrix[[argument]].indices.tolist()
        while pending:
            if (column := pending.pop()) not in columns and column >= program.n:
                pending += matrix[slice(*terms.start[column - program.n :][:2])].indices.tolist()
            columns.add(column)
        widths = self._ranges.upper - self._ranges.lower
        return max(
            (j for j in columns if j < program.n),
            key=lambda j: (widths[j], 0 if x is None else abs(x[j]), -j),
        )

    def _described(self, at_pole: Mask, far_out: Mask, x: Vector | None) -> str:
        for argument in (*np.flatnonzero(at_pole)[:1], *np.flatnonzero(far_out)[:1]):
            term = self._names.term(int(self._program.terms.owner[argument]))
            variable = self._names.variable(self._variable_in(argument, x))
            if at_pole[argument]:
                return (
                    f"{term} has a pole within the range of {variable}, so it has no bound. "
                    "Keep its argument from zero, by a bound or a row."
                )
            return f"{term} has no finite range, as {variable} has none. Give that bounds."
        return ""

    def _drawn(self, x: Vector | None) -> tuple[Mask, Mask]:
        terms = self._program.terms
        at = (
            np.ones(terms.arguments.count)
            if x is None
            else np.abs(terms.arguments.at(terms.extend(x)))
        )
        return self._has_pole & (at < _NEAR_POLE), self._is_endless & ~(at < _FAR_OUT)

    def is_drawn_on(self, x: Vector | None) -> bool:
        return bool(np.any(self._drawn(x)))

    @cached_property
    def _slow_poles(self) -> Mask:
        """As of a logarithm, which falls further past 1e-9 than before it."""
        terms, is_slow = self._program.terms, self._has_pole.copy()
        for level in terms.levels if is_slow.any() else ():
            for group in level.groups:
                near = np.vstack(
                    [np.full(group.gap.size, 1e-9), level.constant[group.arguments[1:]]]
                )
                first = level.arguments.start + group.arguments[0]
                is_slow[first] &= np.abs(group.operator.value(near, group.gap)) < _SOARS
        return is_slow & self._gains_without_end if is_slow.any() else is_slow

    def beyond_scip(self, *points: Vector | None) -> str:
        """Why SCIP's bound may not hold, if its points or the terms show a reason."""
        for x in points:
            at_pole, far_out = self._drawn(x)
            if (at_pole.any() or far_out.any()) and (
                found := self._described(at_pole & self._gains_without_end, far_out, x)
            ):
                return found
        return self._described(self._slow_poles, self._slow_poles, None) or self._spike

    @cached_property
    def _spike(self) -> str:
        """SCIP now and then cuts one off. A plain decay counts too, if our own search takes it."""
        program = self._program
        is_spike = program.terms.kind == OPERATORS["exp"].kind
        is_spike &= self._ranges.lower[program.n :] < _SCIPS_ZERO
        if not is_spike.any():
            return ""
        if multivariate_terms(program).size:
            terms = program.terms
            inner = abs(terms.arguments.matrix) @ program.smooth_entries()
            is_spike &= inner[terms.start[:-1]] > 0
        for term in np.flatnonzero(is_spike & analyse(program).decreasing).tolist():
            return f"{self._names.term(term)} falls under 1e-9, which is its zero."
        return ""

    def likeliest(self, x: Vector | None, *, is_cut_short: bool) -> str:
        """Why a search has ended with no bound. Empty if every term has a range.

        Intervals can show a pole where there is none, so a search that was stopped blames none.
        """
        gains, poles = self._gains_without_end, self._has_pole & (not is_cut_short)
        return (
            self._described(*self._drawn(x), x)
            or self._described(poles & gains, self._is_endless & gains, x)
            or self._described(poles, self._is_endless, x)
        )
