"""The smooth terms of a program as functions of one expression each, in interval arithmetic.

A family is all the terms that depend on one expression t alone, as x / (1 + x²) does on x.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, first_of_each, with_entries
from ...core.interval_arithmetic import Enclosure, Jet
from ...core.tolerances import EPSILON
from ...forms.piecewise.families import Families, families_of
from ...ir.graph.operator import Kind
from ...ir.graph.smooth_operator import Smooth
from ...ir.programs.enclosures import Implied, combined
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine, Group
from ..switches.literals import NEVER
from ..switches.row_limits import row_limits
from .extension import with_errors


def _families(program: Program) -> Families:
    return families_of(program, (program.terms.kind > Kind.MAX) & ~program.terms.is_smooth)


def multivariate_terms(program: Program) -> Indices:
    """The smooth terms of several expressions, such as x·y."""
    return np.flatnonzero(program.terms.is_smooth & (_families(program).of_term < 0))


def restricted_arguments(program: Program) -> tuple[Mask, Mask]:
    """Those that must not be negative, and those that must not be zero."""
    terms = program.terms
    found = np.zeros((2, terms.arguments.count), dtype=bool)
    for level in terms.levels:
        for group in level.groups:
            if isinstance(group.operator, Smooth):
                first = level.arguments.start + group.arguments[0]
                found[:, first] = group.operator.domain(level.constant[group.arguments])
    return found[0], found[1]


@dataclass(frozen=True)
class _Step:
    """Terms of one operator. Their arguments are linear in the bases and in earlier terms."""

    group: Group
    places: Indices  # of the terms, after the bases
    arguments: Affine


class Univariate:
    def __init__(self, program: Program) -> None:
        """It must have no multivariate term."""
        terms, families = program.terms, _families(program)
        self._program, matrix = program, terms.arguments.matrix
        is_member, is_inner = terms.is_smooth.copy(), families.nests[entry_rows(matrix)]
        is_inner &= matrix.indices >= program.n
        holder, held = (
            terms.owner[entry_rows(matrix)][is_inner],
            matrix.indices[is_inner] - program.n,
        )
        while (fresh := is_member[holder] & ~is_member[held]).any():
            is_member[held[fresh]] = True
        names, numbers = np.unique(families.of_term[is_member], return_inverse=True)
        self.count, self.family = names.size, np.full(terms.count, -1)
        self.family[is_member] = numbers
        self._place = self.count + np.cumsum(is_member) - 1
        self._size = self.count + int(is_member.sum())

        # Each base is an argument as it was written: if it can be, one whose zero ends a domain.
        self._is_nonnegative, is_nonzero = restricted_arguments(program)
        self._is_plain = is_member[terms.owner] & ~families.nests & (np.diff(matrix.indptr) > 0)
        plain = np.flatnonzero(self._is_plain)
        plain = plain[np.argsort(~(self._is_nonnegative | is_nonzero)[plain], kind="stable")]
        leads = plain[first_of_each(self.family[terms.owner[plain]])]
        leads = leads[np.argsort(self.family[terms.owner[leads]])]
        self._leads = leads
        self.bases = with_errors(terms.arguments, leads)  # t of each family, in w
        self._arguments = self._in_bases(families, leads, with_entries(matrix, is_inner))
        self._steps = [
            self._step(level.arguments.start, group, is_member[group.terms])
            for level in terms.levels
            for group in level.groups
            if is_member[group.terms].any()
        ]

    def _in_bases(self, families: Families, leads: Indices, inner: Sparse) -> Affine:
        terms = self._program.terms
        arguments, family = terms.arguments, self.family[terms.owner]
        slope = families.slope / families.slope[leads][family] * (family >= 0)
        moved = slope * arguments.constant[leads][family]
        constant, errors = arguments.constant - moved, np.zeros(arguments.count) + arguments.error
        errors = errors + np.abs(slope) * errors[leads][family] + 2 * EPSILON * np.abs(moved)
        rows = np.flatnonzero(slope)
        on_bases = sp.csr_array((slope[rows], (rows, family[rows])), (slope.size, self._size))
        is_exact = np.diff(arguments.matrix.indptr) == 0
        is_exact |= (constant == 0) & (slope != 0)  # a multiple of the base
        return Affine(on_bases + self.in_places(inner), constant, errors * ~is_exact)

    def _step(self, first: int, group: Group, is_member: Mask) -> _Step:
        arguments = group.arguments[:, is_member]
        rows = with_errors(self._arguments, first + arguments.ravel())
        return _Step(replace(group, arguments=arguments), self._place[group.terms[is_member]], rows)

    def in_places(self, matrix: Sparse) -> Sparse:
        """Linear expressions in w that hold only terms of families, as `jets` takes them."""
        places = self._place[matrix.indices - self._program.n]
        return sp.csr_array((matrix.data, places, matrix.indptr), (matrix.shape[0], self._size))

    def ranges(self, implied: Implied) -> Enclosure:
        """Of the bases: as arguments, by rows on the same expression, and by the terms' domains."""
        bases, found = self.bases, implied.arguments[self._leads]
        limits = row_limits(self._program, bases.matrix, np.full(self.count, NEVER))
        offset = Enclosure(bases.constant - bases.error, bases.constant + bases.error)
        by_rows = Enclosure(limits.lower, limits.upper) + offset
        lower, upper = np.fmax(found.lower, by_rows.lower), np.fmin(found.upper, by_rows.upper)
        rows = self._arguments.matrix[
            self._is_plain & self._is_nonnegative & (self._arguments.constant == 0)
        ]
        np.maximum.at(lower, rows.indices[rows.data > 0], 0.0)
        np.minimum.at(upper, rows.indices[rows.data < 0], 0.0)
        return Enclosure(np.minimum(lower, upper) + 0.0, np.maximum(lower, upper) + 0.0)

    @np.errstate(all="ignore")
    def jets(self, functions: Sparse, t: Enclosure) -> Jet:
        """Of these sums of terms. `t` has a row of intervals for each family."""
        count = t.lower.shape[1]
        lower, upper = np.zeros((2, self._size, 3, count))  # values, slopes and curvatures
        lower[: self.count, 0], upper[: self.count, 0] = t.lower, t.upper
        lower[: self.count, 1] = upper[: self.count, 1] = 1.0
        known = Enclosure(lower.reshape(self._size, -1), upper.reshape(self._size, -1))

        def summed(matrix: Sparse, *shape: int) -> list[Enclosure]:
            found = combined(matrix, known)
            found = Enclosure(*(a.reshape(*shape, 3, count) for a in (found.lower, found.upper)))
            return [found[..., order, :] for order in range(3)]

        for step in self._steps:
            arguments, shape = step.arguments, step.group.arguments.shape
            value, slope, curvature = summed(arguments.matrix, *shape)
            constant, error, is_fixed = (
                np.reshape(part, (*shape, 1))
                for part in (
                    arguments.constant,
                    arguments.error,
                    np.diff(arguments.matrix.indptr) == 0,
                )
            )
            ends = Enclosure(constant - error, constant + error)
            value = ends.where(is_fixed, value + ends)
            found = step.group.operator.jet(Jet(value, slope, curvature))
            for order, part in enumerate((found.value, found.slope, found.curvature)):
                lower[step.places, order], upper[step.places, order] = part.lower, part.upper
        return Jet(*summed(functions, functions.shape[0]))

    def values(self, functions: Sparse, t: Vector) -> Enclosure:
        """At a row of points for each family."""
        return self.jets(functions, Enclosure(t, t)).value
