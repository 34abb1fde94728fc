"""Puts a stand-in for each term of the targets, by the solver's own analysis of the model."""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from pyomo.core import Constraint, LogicalConstraint
from pyomo.core.expr.numeric_expr import AbsExpression, MinExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ...ir.programs.convexity import analyse
from ...ir.programs.program import Affine, Kind
from ..reading.algebra import Sum
from ..reading.assembly import affine
from ..reading.constructs.complementarity import is_marked
from ..reading.constructs.conditions import meet_needs
from ..reading.model import finish
from ..reading.program_builder import Term
from ..reading.refusals import refusal
from ..reading.table import close_helpers, read_components
from ..reading.walking import READING_ERRORS, has_parts
from .products import sign_condition
from .record import add_rows, body_of, replace, replace_by_rows
from .symbolic import SymbolicReader

# Given a term, its node, its rewritten operands and its component: what stands for the term. The
# operands of abs(e) are e and −e, so it is their maximum. Those of a condition are g, a and b.
Define = Callable[[Term, Any, list[Any], Any], Any]


class Substitution:
    def __init__(
        self,
        reader: SymbolicReader,
        targets: list[Any],
        others: list[Any],
        product_reach: float | None = None,
    ) -> None:
        """With `product_reach`, rows that compare a product with zero are rewritten too."""
        self.reader, self._targets = reader, targets
        self._signs: set[int] = set()  # the ids of the rows that are restated as one sign
        with reader.on_targets():
            for component in targets:
                if product_reach is None or not self._read_as_sign(component, product_reach):
                    read_components(reader, [component])
            close_helpers(reader)
        self._met = list(zip(reader.met, reader.owners, strict=True))
        for component in targets:
            if component.ctype is LogicalConstraint and not all(
                map(reader.is_linear, self._bodies(component))
            ):
                raise refusal(
                    component,
                    "it holds a count, a nonlinear part, or a BooleanVar with no binary. State "
                    "that part in a LogicalConstraint of its own",
                )
        self.conditions, self._terms = list(reader.conditions), list(reader.terms.values())
        self.guarded = self._guarded_keys()
        read_components(reader, others)  # for the bounds that they imply
        self.read = read = finish(reader)
        self.program, self._column = read.program, read.column
        self.analysis = analyse(self.program)
        self.left_alone: list[tuple[Any, Any]] = []  # nodes with a nonlinear argument, and owners
        self._stand_ins: dict[int, Any] = {}
        self._defined: dict[int, Any] = {}  # by the key of a term
        self._replacer = ExpressionReplacementVisitor(self._stand_ins)

    def _bodies(self, component: Any) -> list[Any]:
        rows = self.reader.restated.get(id(component))
        return [body_of(component)] if rows is None else [body for _, body, _ in rows]

    def _guarded_keys(self) -> set[int]:
        """Those of the terms that are written inside disjuncts, even where they cancel."""
        reader, keys = self.reader, set[int]()
        sides = {id(c): [own.zero, *chain(*own.pairs)] for c, own, _ in self.conditions}
        pending = [
            part
            for c in self._targets
            if any(reader.guards.places(c))
            for part in sides.get(id(c)) or self._bodies(c)
        ]
        seen, stand_ins = set[int](), set(map(id, reader.met if pending else ()))
        while pending:
            if has_parts(node := pending.pop()) and id(node) not in seen:
                seen.add(id(node))
                value = reader.known[id(node)][1] if id(node) in stand_ins else None
                if id(node) in reader.aliases:
                    pending.append(reader.aliases[id(node)])
                elif value is None or not reader.opaque.isdisjoint(value.linear):
                    pending.extend(node.args)
                else:
                    keys.update(value.linear)
        return keys

    def _read_as_sign(self, row: Any, reach: float) -> bool:
        reader = self.reader
        reader.component = row
        if row.ctype is Constraint and not (is_marked(row) or reader.guards.is_displaced(row)):
            with suppress(*READING_ERRORS), reader.within(reader.guards.around(row)):
                if (condition := sign_condition(row, reach, reader.is_linear)) is not None:
                    reader.add_row(0, reader.read(condition), np.inf)
                    reader.restate([(0, condition, None)])
                    meet_needs(reader)
                    self._signs.add(id(row))
        reader.needs.clear()
        return id(row) in self._signs

    def rewritten(self, expression: Any) -> Any:
        return self._replacer.walk_expression(expression)

    def variables_of(self, rows: list[Sum]) -> list[Any]:
        """The variables behind some linear parts, through any nesting."""
        terms, met, helpers = self.reader.terms, self.reader.origins, self.reader.helpers.labels
        keys = [key for row in rows for key in row.linear]
        seen = set(keys)
        for key in keys:
            for argument in terms[key].arguments if key in terms else ():
                keys += [inner for inner in argument.linear if inner not in seen]
                seen.update(argument.linear)
        return [met[key] for key in dict.fromkeys(keys) if key not in terms and key not in helpers]

    def index(self, term: Term) -> int:
        return int(self._column[term.key]) - self.program.n

    def own_terms(self, *, parametric: bool = True) -> list[Term]:
        """Those of the targets, if wanted without the ones that hold a parameter."""
        reader = self.reader
        return [
            t for t in self._terms if parametric or not reader.is_parametric(reader.origins[t.key])
        ]

    def settled_operand(self, term: Term) -> int:
        """The one operand that the bounds leave a term."""
        first = self.program.terms.start[self.index(term)]
        if term.kind is Kind.ABS:
            return int(not self.analysis.ranges.least[first] >= 0)
        return int(self.analysis.live[first : first + len(term.arguments)].argmax())

    def argument(self, number: int) -> Sum:
        terms = self.program.terms
        key = self._keys[self.program.n + terms.owner[number]]
        return self.reader.terms[key].arguments[number - terms.start[terms.owner[number]]]

    @cached_property
    def _keys(self) -> list[int]:
        return np.argsort(self._column).tolist()

    def affine(self, expressions: list[Sum]) -> Affine:
        return affine(expressions, self._column, self.program.cost.size)

    def written(self, expression: Sum) -> Any:
        """As a Pyomo expression. Its terms must have their stand-ins."""
        parts = (
            value * self._defined.get(key, self.reader.origins[key])
            for key, value in expression.linear.items()
        )
        return sum(parts, expression.constant)

    def define_terms(self, define: Define) -> None:
        reader, defined = self.reader, self._defined
        for node, owner in self._met:
            value = reader.known[id(node)][1]
            if id(node) in reader.aliases:
                self._stand_ins[id(node)] = self.rewritten(reader.aliases[id(node)])
            elif value.is_constant:
                self._stand_ins[id(node)] = value.constant
            elif not reader.opaque.isdisjoint(value.linear):
                self.left_alone.append((node, owner))
            else:
                ((key, factor),) = value.linear.items()
                if key not in defined:
                    defined[key] = define(reader.terms[key], node, self._operands(node), owner)
                self._stand_ins[id(node)] = factor * defined[key]

    def _operands(self, node: Any) -> list[Any]:
        operands = [self.rewritten(part) for part in self.reader.operands.get(id(node), node.args)]
        if isinstance(node, AbsExpression):
            return [operands[0], -operands[0]]
        return [-operand for operand in operands] if isinstance(node, MinExpression) else operands

    def changed_bodies(self) -> list[tuple[Any, Any]]:
        """The objectives and constraints among the targets that hold a term, with new bodies."""
        others = {id(component) for component, *_ in self.conditions} | self.reader.restated.keys()
        bodies = [(c, body_of(c)) for c in self._targets if id(c) not in others]
        return [(c, self.rewritten(body)) for c, body in bodies if self._holds_term(body)]

    def _require_in_place(self, component: Any) -> None:
        if self.reader.guards.is_displaced(component):
            raise refusal(
                component,
                "a Reference puts it into or out of a disjunct. Declare it where it must hold",
            )

    def replace_restated(self, block: Any) -> None:
        for component in self._targets:
            if (rows := self.reader.restated.get(id(component))) is None:
                continue
            self._require_in_place(component)
            if id(component) in self._signs:
                replace(block, component, self.rewritten(rows[0][1]), as_sign=True)
            else:
                add_rows(replace_by_rows(block, component), rows, self.rewritten)

    def replace_bodies(self, block: Any) -> None:
        for component, body in self.changed_bodies():
            self._require_in_place(component)
            replace(block, component, body)
        self.replace_restated(block)

    def _holds_term(self, expression: Any) -> bool:
        pending = [expression]
        while pending:
            part = pending.pop()
            if id(part) in self._stand_ins:
                return True
            if part.__class__ not in native_types and part.is_expression_type():
                pending.extend(part.args)
        return False
