"""Puts a stand-in for each term of the targets, by the solver's own analysis of the model."""

from collections.abc import Callable
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, MinExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import ExpressionReplacementVisitor
from pyomo.mpec import Complementarity

from ...core.convexity import analyse
from ..reader import Reader
from ..walker import Term, squared_argument
from .record import body_of, replace

# Given a term, its node, its rewritten operands and its component: what stands for the term. The
# operands of abs(e) are e and −e, so every term is the maximum of its operands.
Define = Callable[[Term, Any, list[Any], Any], Any]


class Substitution:
    def __init__(self, targets: list[Any], others: list[Any]) -> None:
        self._reader = reader = Reader(symbolic=True)
        self._targets = targets
        self._owners: list[Any] = []  # the component in which each node was first met
        for component in targets:
            reader.read([component])
            self._owners += [component] * (len(reader.walker.met) - len(self._owners))
        self.conditions = list(reader.conditions)
        reader.read(others)  # for the bounds that they imply
        self.program = reader.finish().program
        self.analysis = analyse(self.program)
        self.left_alone: list[tuple[Any, Any]] = []  # nodes with a nonlinear argument, and owners
        self._stand_ins: dict[int, Any] = {}
        self._replacer = ExpressionReplacementVisitor(self._stand_ins)

    def rewritten(self, expression: Any) -> Any:
        return self._replacer.walk_expression(expression)

    def variables_of(self, rows: list[Any]) -> list[Any]:
        """The variables behind some linear parts, through any nesting."""
        terms, met = self._reader.parts.terms, self._reader.walker.var_map
        keys = [key for linear, _ in rows for key in linear]
        seen = set(keys)
        for key in keys:
            for linear, _ in terms[key].arguments if key in terms else ():
                keys += [inner for inner in linear if inner not in seen]
                seen.update(linear)
        return [met[key] for key in dict.fromkeys(keys) if key not in terms]

    def sides_of(self, number: int) -> list[Any]:
        return self._reader.parts.sides[2 * number : 2 * number + 2]

    def define_terms(self, define: Define) -> None:
        uses, defined = self._reader.walker.uses, {}
        for node, owner in zip(self._reader.walker.met, self._owners, strict=False):
            if (inner := squared_argument(node)) is not None:
                self._stand_ins[id(node)] = self.rewritten(inner) ** 2
            elif (use := uses.get(id(node))) is None:
                self.left_alone.append((node, owner))
            elif use.term is None:
                self._stand_ins[id(node)] = use.factor
            else:
                if use.term not in defined:
                    defined[use.term] = define(use.term, node, self._operands(node), owner)
                self._stand_ins[id(node)] = use.factor * defined[use.term]

    def _operands(self, node: Any) -> list[Any]:
        operands = [self.rewritten(part) for part in node.args]
        if isinstance(node, AbsExpression):
            return [operands[0], -operands[0]]
        return [-operand for operand in operands] if isinstance(node, MinExpression) else operands

    def changed_bodies(self) -> list[tuple[Any, Any]]:
        """The objectives and constraints among the targets that hold a term, with new bodies."""
        bodies = [(c, body_of(c)) for c in self._targets if c.ctype is not Complementarity]
        return [(c, self.rewritten(body)) for c, body in bodies if self._holds_term(body)]

    def replace_bodies(self, block: Any) -> None:
        for component, body in self.changed_bodies():
            replace(block, component, body)

    def _holds_term(self, expression: Any) -> bool:
        pending = [expression]
        while pending:
            part = pending.pop()
            if id(part) in self._stand_ins:
                return True
            if part.__class__ not in native_types and part.is_expression_type():
                pending.extend(part.args)
        return False
