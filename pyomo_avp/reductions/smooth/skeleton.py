"""The form of a program with smooth terms, in which each of those is a free column.

A search checks its points with it. With a linearisation of each term, it gives a local solve's LPs.
"""

from dataclasses import replace

import numpy as np

from ...core.arrays import Vector
from ...forms import debug_solution
from ...forms.form import Form
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from ..lowering.steps import lower
from ..scaling import scale
from .extension import Extension, unit_rows


def skeleton_of(program: Program) -> Form:
    terms, n = program.terms, program.n
    arguments = terms.arguments.matrix[terms.is_smooth[terms.owner]]
    inside = np.unique(arguments.indices[arguments.indices >= n])
    smooth, kinks = n + np.flatnonzero(terms.is_smooth), inside[~terms.is_smooth[inside - n]]
    extension, free = Extension(program), np.full(smooth.size + kinks.size, np.inf)
    columns = extension.add_variables(-free, free)
    # A kink inside a smooth term gets a variable too, so that each argument is linear in those.
    same = unit_rows(columns[smooth.size :], extension.width).matrix
    same = same - unit_rows(kinks, extension.width).matrix
    extension.add_rows(0.0, Affine(same, np.zeros(kinks.size)), 0.0)
    linear = extension.finished(smooth, unit_rows(columns[: smooth.size], extension.width)).program
    entries = np.concatenate([np.arange(n), smooth, kinks])
    with debug_solution.left_out():
        form = scale(lower(linear, tight=False))
    from_w = form.from_w

    def columns_at(w: Vector) -> Vector:
        return from_w(linear.terms.extend(np.nan_to_num(w[entries], posinf=0.0, neginf=0.0)))

    to_w = unit_rows(entries, program.cost.size).matrix.T
    return replace(
        form,
        program=program,
        to_x=form.to_x.selected(slice(n)),
        from_w=columns_at,
        has_duals=False,
        row_constants=None,
        to_w=Affine((to_w @ form.to_x.matrix).tocsr(), to_w @ form.to_x.constant),
    )
