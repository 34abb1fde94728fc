"""A program in which each curve is a free variable.

A curve is all that one expression of the program holds of a family's terms. So x⁴ − x² + 5x² is
one curve, and convex.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from ...core.arrays import Indices, Mask, Sparse, Vector, entry_rows, group_largest, widened
from ...forms.parallel_rows import directions
from ...ir.programs.convexity import analyse
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from .extension import Extension, stacked, with_entries_moved, with_errors
from .univariate import Univariate


@dataclass(frozen=True)
class Outline:
    """The program's variables are x, then the curves. Its last rows are the bases, unbounded."""

    program: Program
    bases: Affine  # in its w
    univariate: Univariate
    functions: Sparse  # each curve, in the w of the program that it is the outline of
    family: Indices  # of each curve
    needs: Mask  # (2, curves): whether it needs a bound from below, and whether one from above
    cost_weight: Vector  # of a curve that only the objective holds; zero for any other


def _live_sources(program: Program, univariate: Univariate, sources: Affine) -> Mask:
    """All but the arguments of smooth terms, and of the kinks that only those hold."""
    terms, matrix, count = program.terms, sources.matrix, program.sources.count
    arguments = slice(program.first_argument, program.first_expression)
    is_live = np.ones(sources.count, dtype=bool)
    is_live[arguments] = is_live[count:] = False
    rows = entry_rows(matrix)
    while True:
        is_held = np.zeros(program.cost.size, dtype=bool)
        is_held[matrix.indices[is_live[rows]]] = is_held[program.pinned] = True
        if program.hessian is not None:
            is_held[program.hessian.indices] = True
        is_held, before = is_held[program.n :], is_live.sum()
        is_live[arguments] = (is_held & ~terms.is_smooth)[terms.owner]
        is_live[count + univariate.family[is_held & terms.is_smooth]] = True
        if is_live.sum() == before:
            return is_live


def outline_of(program: Program) -> Outline:
    univariate, n, width = Univariate(program), program.n, program.cost.size
    sources, count = stacked([program.sources, univariate.bases], width), program.sources.count
    matrix, rows = sources.matrix, entry_rows(sources.matrix)
    is_smooth = program.smooth_entries()[matrix.indices]
    taken = is_smooth & _live_sources(program, univariate, sources)[rows]
    family = univariate.family[matrix.indices[taken] - n]
    pairs, use = np.unique(rows[taken] * univariate.count + family, return_inverse=True)
    source, family = np.divmod(pairs, univariate.count)
    uses = sp.csr_array((matrix.data[taken], (use, matrix.indices[taken])), (pairs.size, width))
    first, factor = directions(uses)
    leads, curve = np.unique(first, return_inverse=True)
    size = group_largest(entry_rows(uses), np.abs(uses.data), pairs.size)[leads]
    functions, factor = (sp.diags_array(1 / size) @ uses[leads]).tocsr(), factor * size[curve]

    extension, free = Extension(program), np.full(leads.size, np.inf)
    columns = extension.add_variables(-free, free)
    added = sp.csr_array((factor, (source, columns[curve])), (sources.count, extension.width))
    sources = replace(sources, matrix=with_entries_moved(matrix, is_smooth, added))
    extension.sources, bases = (
        with_errors(sources, slice(count)),
        with_errors(sources, slice(count, None)),
    )
    extension.add_rows(-np.inf, bases, np.inf)
    extended = extension.finished()
    outline, bases = extended.program, extended.of(bases)
    in_cost = np.bincount(curve, source > 0, leads.size) == 0
    return Outline(
        outline,
        bases,
        univariate,
        widened(functions, width),
        family[leads],
        _needs(outline, bases, n),
        np.abs(outline.cost[n : outline.n]) * in_cost,
    )


def _needs(outline: Program, bases: Affine, n: int) -> Mask:
    """The curves have no bounds here, so this holds for whatever is put in their place."""
    analysis = analyse(replace(outline, pinned=np.union1d(outline.pinned, bases.matrix.indices)))
    matrix = outline.sources.matrix[:-1]
    ways = np.array([analysis.source_increasing, analysis.source_decreasing])[:, entry_rows(matrix)]
    ways = np.where(matrix.data > 0, ways, ways[::-1])
    needs = np.array([np.bincount(matrix.indices, way, outline.cost.size) > 0 for way in ways])
    needs[:, bases.matrix.indices] = True
    if outline.hessian is not None:
        needs[:, outline.hessian.indices] = True
    return needs[:, n : outline.n]
