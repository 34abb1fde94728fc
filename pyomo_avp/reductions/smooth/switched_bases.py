"""The expressions that a binary holds at one value. A curve of one is known exactly there."""

import numpy as np

from ...core.arrays import Indices, Vector, stack_rows
from ...forms.parallel_rows import directions
from ...ir.programs.program import Program
from ...ir.programs.terms import Affine
from ..switches.implications import implications_of
from ..switches.literals import NEVER, binaries_of
from ..switches.off_states import off_states


def switched_bases(program: Program, bases: Affine) -> tuple[Indices, Vector]:
    """For each, such a literal or `NEVER`; and its value where that holds."""
    literal, value = np.full(bases.count, NEVER), np.zeros(bases.count)
    if not binaries_of(program).any():
        return literal, value
    implied = implications_of(program)
    if (off := off_states(program, implied)) is not None:
        at_off, error = off.values_of(bases.matrix)
        literal = np.where(error == 0, off.literal_of(bases.matrix), NEVER)
        value = at_off + bases.constant
    # Or else a disjunct limits it from both sides, as in x − held = 0.
    first, factor = directions(stack_rows([bases.matrix, implied.matrix]))
    ends: dict[tuple[int, int], set[tuple[bool, float]]] = {}
    limits = first[bases.count :], implied.literal, factor[bases.count :], implied.side
    for base, when, slope, side in zip(*(part.tolist() for part in limits), strict=True):
        if 0 <= base < bases.count and literal[base] < 0:
            (known := ends.setdefault((base, when), set())).add((slope > 0, side / slope))
            if (slope < 0, side / slope) in known:
                literal[base], value[base] = when, side / slope + bases.constant[base]
    return np.where((literal >= 0) & (np.asarray(bases.error) == 0), literal, NEVER), value
