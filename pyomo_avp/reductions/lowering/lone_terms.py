"""Rows that hold nothing but one abs or maximum, which has no other use. It needs no column."""

import numpy as np

from ...core.arrays import Indices, Mask, Vector, members, starts
from ...ir.graph.operator import Kind
from ...ir.programs.disjunctions import Disjunctions
from .form_builder import FREE, FormBuilder, Role


def _take(builder: FormBuilder, wanted: Mask) -> tuple[Indices, Vector, Indices]:
    """The rows of such terms, which are dropped; the factor in each; and the terms."""
    program, matrix = builder.program, builder.program.rows.matrix
    rows = np.flatnonzero(np.diff(matrix.indptr) == 1)
    terms = matrix.indices[matrix.indptr[rows]].astype(np.intp) - program.n
    rows, terms = rows[terms >= 0], terms[terms >= 0]
    if rows.size:
        uses = np.bincount(builder.sources.matrix.indices, minlength=program.cost.size)
        uses[program.pinned] += 1
        if program.hessian is not None:
            uses += np.diff(program.hessian.indptr)
        fits = (
            wanted & (uses[program.n :] == 1) & builder.pending & (program.terms.kind <= Kind.MAX)
        )
        rows, terms = rows[fits[terms]], terms[fits[terms]]
    builder.pending[terms] = False
    builder.drop_rows(rows)
    return rows, matrix.data[matrix.indptr[rows]], terms


def _arguments(
    builder: FormBuilder, rows: Indices, slope: Vector, terms: Indices
) -> tuple[Indices, Indices]:
    """Those that can count, and how many each term has. They take on the rounding of its row."""
    all_terms, live = builder.program.terms, builder.analysis.live
    counts = np.bincount(all_terms.owner[live], minlength=all_terms.count)[terms]
    arguments = members(all_terms.start, terms)
    arguments = arguments[live[arguments]]
    of_rows = builder.allowances.as_read[1 + rows] / np.abs(slope)
    builder.allowances.add(builder.first_argument + arguments, of_rows.repeat(counts))
    return arguments, counts


def lower_thresholds(builder: FormBuilder, alone: Mask) -> None:
    """The disjuncts of max(a₁ … aₖ) >= b are aᵢ >= b."""
    program, analysis = builder.program, builder.analysis
    rows, slope, terms = _take(builder, alone & ~analysis.increasing)
    builder.has_duals &= bool(
        analysis.nonconvex[terms].all()
    )  # or one disjunct becomes a plain row
    # The ranges already keep to a row that is not decreasing in its term.
    rows, slope, terms = (part[analysis.decreasing[terms]] for part in (rows, slope, terms))
    if not terms.size:
        return
    least = np.where(slope > 0, program.rows.lower[rows], program.rows.upper[rows]) / slope
    arguments, counts = _arguments(builder, rows, slope, terms)
    known = analysis.ranges.least[arguments], analysis.ranges.most[arguments]
    disjuncts = builder.add_rows(builder.first_argument + arguments, FREE, known, Role.LIMIT)
    # An abs has two disjuncts on its one argument.
    is_abs = program.terms.kind[terms] == Kind.ABS
    disjuncts, counts = disjuncts.repeat(1 + is_abs.repeat(counts)), counts + is_abs
    ways = np.full(disjuncts.size, -1)
    ways[starts(counts)[:-1][is_abs]] = 1
    builder.disjunctions.append(
        Disjunctions.of_bounds(
            counts, np.arange(disjuncts.size), ~disjuncts, ways, -least.repeat(counts)
        )
    )


def lower_caps(builder: FormBuilder, alone: Mask) -> None:
    """max(a₁ … aₖ) <= b is aᵢ <= b, and |e| <= b is one row with two sides, as for a ramp."""
    program, analysis = builder.program, builder.analysis
    rows, slope, terms = _take(builder, alone & analysis.increasing & ~analysis.decreasing)
    if not terms.size:
        return
    builder.has_duals = False
    most = np.where(slope > 0, program.rows.upper[rows], program.rows.lower[rows]) / slope
    arguments, counts = _arguments(builder, rows, slope, terms)
    least = np.where(program.terms.kind[terms] == Kind.ABS, -most, -np.inf)
    ends = least.repeat(counts), most.repeat(counts)
    builder.add_rows(builder.first_argument + arguments, ends, role=Role.LIMIT)
