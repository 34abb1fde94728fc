"""What the binaries of a model switch off, as `avp.linearize` writes it."""

from typing import Any

import numpy as np

from ...ir.builder.keys import Term
from ...reductions.switches.implications import implications_of
from ...reductions.switches.literals import ALWAYS
from ...reductions.switches.off_states import off_states, scaled_by_switch
from ...reductions.switches.perspective import selecting_literals
from .substitution import Substitution


class Switched:
    def __init__(self, substitution: Substitution) -> None:
        self._substitution, program = substitution, substitution.program
        self.off = off = off_states(program, implications_of(program))
        self.has_curve = scaled_by_switch(program, off)  # for each term
        self._selecting, arguments = selecting_literals(program), program.terms.arguments
        if off is not None:
            self._settling = off.literal_of(arguments.matrix)
            self._at_off = off.values_of(arguments.matrix)[0] + arguments.constant

    def holds(self, literal: int) -> Any:
        """One where it does, as a Pyomo expression."""
        binary = self._substitution.variable_at(literal >> 1)
        return binary if literal & 1 else 1 - binary

    def is_linear(self, term: Term) -> bool:
        """Whether it is a select by a binary, and each branch is settled where it is not taken."""
        substitution = self._substitution
        literal = self._selecting[index := substitution.index(term)]
        if self.off is None or literal < 0:
            return False
        if substitution.builder.is_parametric(substitution.builder.origins[term.key]):
            return False
        first = substitution.program.terms.start[index]
        settling = self._settling[first + 1 : first + 3]
        return bool(((settling == ALWAYS) | (settling == literal ^ np.array([1, 0]))).all())

    def linear(self, term: Term, then: Any, otherwise: Any) -> Any:
        """The sum of the two branches, less the value that the idle one has."""
        index = self._substitution.index(term)
        first, literal = self._substitution.program.terms.start[index], int(self._selecting[index])
        idle = zip(
            self._at_off[first + 1 : first + 3].tolist(), (literal ^ 1, literal), strict=True
        )
        return then + otherwise - sum(value * self.holds(when) for value, when in idle if value)
