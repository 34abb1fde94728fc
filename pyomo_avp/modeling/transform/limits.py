"""The derived bounds that `avp.linearize` needs, all found in one pass over the model."""

from collections.abc import Hashable
from typing import Any

import numpy as np

from ...core.errors import ModelError
from ...core.rounding import big_m, hidden_error
from ...driver.services.inspection import Inspector
from ...ir.builder.keys import Term
from ...ir.graph.algebra import Sum
from ...ir.graph.operator import Kind
from ...ir.programs.program import Program
from ...reductions.presolve.envelopes import SMALLEST_BIG_M
from ...reductions.switches.literals import NEVER
from ...reductions.switches.row_limits import row_limits
from ..reading.refusals import brief
from ..reading.source import origin_of
from . import selects
from .substitution import Substitution


def _needed_maxima(term: Term) -> list[Sum]:
    """The expressions whose largest values bound the term's slacks."""
    arguments = term.arguments
    if term.kind == Kind.SELECT:
        return selects.needed_maxima(term)
    if term.kind == Kind.ABS:
        return [arguments[0], arguments[0].times(-1)]
    if len(arguments) == 2:
        return [arguments[1].minus(arguments[0]), arguments[0].minus(arguments[1])]
    return [*arguments, *(argument.times(-1) for argument in arguments)]


class Limits:
    def __init__(self, substitution: Substitution, wanted: float) -> None:
        self._substitution, self._wanted = substitution, wanted
        self._expressions: list[Sum] = []
        self._zero_with: list[int] = []
        self._asked: dict[Hashable, slice] = {}
        self.program: Program = substitution.program  # with the bounds on x that are found

    def ask(self, name: Hashable, expressions: list[Sum], *, complementary: bool = False) -> None:
        first = len(self._expressions)
        self._asked[name] = slice(first, first + len(expressions))
        self._expressions += expressions
        self._zero_with += [first + 1, first] if complementary else [-1] * len(expressions)

    def ask_term(self, term: Term) -> None:
        self.ask(term, _needed_maxima(term))

    def find(self) -> None:
        if self._expressions:
            expressions = self._substitution.affine(self._expressions)
            by_rows = row_limits(
                self.program, expressions.matrix, np.full(expressions.count, NEVER)
            )
            inspector = Inspector(self.program, expressions, self._wanted)
            most = inspector.most(np.array(self._zero_with))
            error = expressions.error + hidden_error(by_rows.upper, expressions.constant)
            self._most = np.minimum(most, by_rows.upper + expressions.constant + error)
            self.program = inspector.program

    def most(self, name: Hashable) -> list[float]:
        return big_m(self._most[self._asked[name]]).tolist()

    def slacks(self, name: Hashable) -> list[float]:
        """How large each slack can be: t − aᵢ for a maximum, e⁺ and e⁻ for an abs."""
        most = self._most[self._asked[name]]
        if most.size > 2:
            most, depth = most.reshape(2, -1)
            order = np.argsort(most)
            most = (
                np.where(np.arange(most.size) == order[-1], most[order[-2]], most[order[-1]])
                + depth
            )
        return big_m(np.fmax(most, SMALLEST_BIG_M)).tolist()


def no_safe_bound(
    substitution: Substitution,
    max_bound: float,
    limit: float,
    source: list[Any],
    label: tuple[Any, Any],
) -> ModelError:
    def size(variable: Any) -> float:
        return max(np.inf if end is None else abs(end) for end in variable.bounds)

    node = substitution.builder.auxiliaries.made_for.get(label[0], label[0])
    variables = substitution.variables_of(source)
    named = [variable for variable in variables if not variable.is_expression_type()]
    wide = [v for v in named if size(v) > max_bound / len(variables)] or named
    names = ", ".join(v.name for v in wide[:10]) + (", ..." if len(wide) > 10 else "")
    cause = (
        "the model implies no bound on it"
        if limit == np.inf
        else f"its derived bound, {limit:g}, is above max_bound={max_bound:g}, where a "
        "solver's integrality tolerance can give a wrong answer"
    )
    remedy = (
        f"Give tighter bounds to {names}"
        if len(named) == len(variables)
        else "Bound its nonlinear part through a variable"
    )
    wider = "raise max_bound, " * (limit < np.inf)
    return ModelError(
        f"{brief(origin_of(node))} in '{label[1].name}' is nonconvex and needs a binary, but "
        f"{cause}. {remedy}, {wider}pass sos1=True, or solve with avp_sla, which needs no bound."
    )
