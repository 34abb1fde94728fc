"""Terms with one kink: |e| and max(e + c, c).

    e = e⁺ − e⁻      |e| = e⁺ + e⁻      max(e + c, c) = e⁺ + c      disjuncts: e⁺ <= 0; e⁻ <= 0

Terms with the same kink share the two columns.
"""

from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Vector, as_sparse
from ...core.rounding import hidden_error
from ...core.tolerances import EPSILON
from ...forms.parallel_rows import directions
from ...ir.graph.operator import Kind
from ...ir.programs.disjunctions import Disjunctions
from ...ir.programs.program import Program
from .form_builder import FormBuilder

_FARTHEST_KINK = 1e4  # max(x, −1e9) as e⁺ − 1e9 would lose the digits of x


@dataclass(frozen=True)
class Hinges:
    """One entry for each term."""

    is_hinge: Mask
    argument: Indices  # the one that is e + c
    c: Vector


def hinges_of(program: Program) -> Hinges:
    terms, matrix = program.terms, program.terms.arguments.matrix
    is_hinge, argument, c = terms.kind == Kind.ABS, terms.start[:-1].copy(), np.zeros(terms.count)
    if (pairs := np.flatnonzero((terms.kind == Kind.MAX) & (np.diff(terms.start) == 2))).size:
        first, constant = terms.start[pairs], terms.arguments.constant
        sizes = np.abs(matrix).max(axis=1).toarray().ravel()
        moving, other = first + (sizes[first] == 0), first + (sizes[first] != 0)
        near = np.abs(constant[other] - constant[moving]) <= _FARTHEST_KINK * np.minimum(
            sizes[moving], 1
        )
        is_hinge[pairs] = (sizes[other] == 0) & (sizes[moving] != 0) & near
        argument[pairs], c[pairs] = moving, constant[other]
    return Hinges(is_hinge, argument, c)


def shared_kinks(program: Program, hinges: Hinges, terms: Indices) -> tuple[Indices, Vector]:
    """For each of these terms, the first with the same kink, and the ratio of their e."""
    if (program.terms.kind[terms] == Kind.ABS).all():  # the reader has made those one already
        return np.arange(terms.size), np.ones(terms.size)
    arguments, moving = program.terms.arguments, hinges.argument[terms]
    constants = arguments.constant[moving] - hinges.c[terms]
    rows = sp.hstack([arguments.matrix[moving], as_sparse(constants[:, None])], format="csr")
    first, ratio = directions(rows)
    # Kinks a few doubles apart can be the two ends of a steep step. Only a division excuses that.
    room = 2 * EPSILON * np.abs(constants) * (np.abs(ratio) != 1)
    is_alone = (first < 0) | (np.abs(constants - ratio * constants[first]) > room)
    return np.where(is_alone, np.arange(terms.size), first), np.where(is_alone, 1.0, ratio)


def lower_hinges(builder: FormBuilder, hinges: Hinges) -> None:
    program, analysis, terms = builder.program, builder.analysis, builder.take(hinges.is_hinge)
    if not terms.size:
        return
    first, ratio = shared_kinks(program, hinges, terms)
    leaders, kink = np.unique(first, return_inverse=True)
    argument, c = hinges.argument[terms[leaders]], hinges.c[terms[leaders]]
    sources, count = builder.first_argument + argument, leaders.size
    least, most = analysis.ranges.least[argument] - c, analysis.ranges.most[argument] - c
    constants = builder.sources.constant[sources]
    claimed = builder.claim(sources, kinks := c - constants)
    builder.allowances.add(sources, hidden_error(c, -constants))

    def side(way: float, least: Vector, most: Vector, alone: Mask) -> Indices:
        """Where the other side is always zero, this one is e itself, and needs no bound."""
        known = np.maximum(least, 0), np.maximum(most, 0)
        lower = np.where(claimed, known[0], np.where(alone, -np.inf, 0.0))
        upper = np.where(claimed | (~alone & (most <= 0)), known[1], np.inf)
        return builder.add_parts(
            sources, lambda _, at: np.maximum(way * (at[sources] - c), 0), (lower, upper), known
        )

    plus = side(1, least, most, least >= 0)
    minus = side(-1, -most, -least, (most <= 0) & ~(least >= 0))
    both = np.concatenate([plus, minus])
    builder.equate(
        sources, claimed, kinks, np.tile(np.arange(count), 2), both, np.repeat([1.0, -1.0], count)
    )
    is_abs, size = program.terms.kind[terms] == Kind.ABS, np.abs(ratio)
    # Where e is always zero, nothing holds its inner terms to either side. So it is not used.
    size = size * ~((least >= 0) & (most <= 0))[kink]
    builder.define(program.n + terms, plus[kink], size * (is_abs | (ratio > 0)), hinges.c[terms])
    builder.define(program.n + terms, minus[kink], size * (is_abs | (ratio < 0)))

    splits = np.column_stack([plus, minus])
    builder.splits.append(splits[claimed | ~((least >= 0) | (most <= 0))])
    pairs = splits[np.bincount(kink, analysis.nonconvex[terms]) > 0].ravel()
    disjuncts = np.arange(pairs.size)
    builder.disjunctions.append(
        Disjunctions.of_bounds(np.full(pairs.size // 2, 2), disjuncts, pairs, 1, 0)
    )
