"""All the passes from a program to the form that a global search starts on."""

from ...forms.form import Form
from ...ir.programs.program import Program
from ...reductions.lowering.steps import lower
from ...reductions.presolve.indicator_rows import with_indicator_rows
from ...reductions.scaling import scale


def searched_form(program: Program) -> Form:
    if program.terms.is_smooth.any():
        from ...reductions.smooth.skeleton import skeleton_of  # most models need not load it

        return skeleton_of(program)
    return with_indicator_rows(scale(lower(program)))
