"""Puts a stand-in for each term of the targets, by the solver's analysis of the model."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.visitor import ExpressionReplacementVisitor

from ...ir.builder.keys import Term
from ...ir.builder.settings import Settings
from ...ir.graph.algebra import FORMULATION_ERRORS, Sum
from ...ir.graph.expression_nodes import Node, Op
from ...ir.graph.operator import Kind
from ...ir.graph.statements import Proposition, Row, Statement
from ...ir.programs.convexity import analyse
from ...ir.programs.terms import Affine
from ...reductions.formulation.assembly import affine
from ...reductions.formulation.formulate import (
    add_statements,
    close_auxiliaries,
    finish,
    meet_needs,
)
from ..reading.refusals import refusal
from ..reading.source import origin_of
from .distribution import sign_condition
from .record import add_rows, body_of, replace, replace_by_rows
from .symbolic import SymbolicBuilder, Targets

# Given a term, its node, its rewritten operands and its component: what stands for the term. The
# operands of abs(e) are e and −e, so it is their maximum. Those of a condition are g, a and b.
Define = Callable[[Term, Node, list[Any], Any], Any]


class Substitution:
    def __init__(
        self, targets: Targets, settings: Settings | None = None, widest_sign: float | None = None
    ) -> None:
        """With `widest_sign`, rows that compare a product with zero are rewritten too."""
        self.builder = builder = SymbolicBuilder(targets, settings)
        self._targets = targets
        self._signs: set[int] = set()  # the ids of the rows that are restated as one sign
        with builder.on_targets():
            for statement in targets.statements:
                if widest_sign is None or not self._add_as_sign(statement, widest_sign):
                    add_statements(builder, [statement])
            close_auxiliaries(builder)
        self._met = list(builder.met)
        for stated in targets.statements:
            if isinstance(stated, Proposition) and not all(
                map(builder.is_linear, self._bodies(stated))
            ):
                raise refusal(
                    stated.origin,
                    "it holds a count, a nonlinear part, or a BooleanVar with no binary. State "
                    "that part in a LogicalConstraint of its own",
                )
        self.conditions, self._terms = list(builder.pairs), list(builder.terms.values())
        self.guarded = self._guarded_keys()
        add_statements(builder, targets.others)  # for the bounds that they imply
        self.formulation = finish(builder)
        self.program, self._column = self.formulation.program, self.formulation.column
        self.analysis = analyse(self.program)
        self.left_alone: list[tuple[Node, Any]] = []  # nodes with a nonlinear argument, and owners
        self._stand_ins: dict[int, Any] = {}
        self._defined: dict[int, Any] = {}  # by the key of a term
        self._replacer = ExpressionReplacementVisitor(self._stand_ins)

    def _bodies(self, statement: Statement) -> Sequence[Node]:
        rows = self.builder.restated.get(id(statement.origin))
        return statement.expressions if rows is None else [body for _, body, _ in rows]

    def _guarded_keys(self) -> set[int]:
        """Those of the terms that are written inside disjuncts, even where they cancel."""
        builder, keys, seen = self.builder, set[int](), set[Node]()
        pending = [part for s in self._targets.statements if s.guard for part in self._bodies(s)]
        stand_ins = {node for node, _ in builder.met} if pending else set()
        while pending:
            if (node := pending.pop()) in seen:
                continue
            seen.add(node)
            if node in builder.aliases:
                pending.append(builder.aliases[node])
            elif node in stand_ins and builder.is_exact(builder.known[node]):
                keys.update(builder.known[node].linear)
            else:
                pending.extend(node.args)
        return keys

    def _add_as_sign(self, row: Statement, widest: float) -> bool:
        builder = self.builder
        builder.component = row.origin
        if isinstance(row, Row) and not self._targets.guards.is_displaced(row.origin):
            with suppress(*FORMULATION_ERRORS), builder.within(row.guard):
                if condition := sign_condition(builder, row, widest, builder.is_linear):
                    builder.add_row(0, builder.expand(condition), np.inf)
                    builder.restate([(0, condition, np.inf)])
                    meet_needs(builder)
                    self._signs.add(id(row.origin))
        builder.auxiliaries.needs.clear()
        return id(row.origin) in self._signs

    def rewritten(self, expression: Any) -> Any:
        """A node or a Pyomo expression, with the stand-ins."""
        return self._replacer.walk_expression(origin_of(expression))

    def variables_of(self, rows: list[Sum]) -> list[Any]:
        """The variables behind some linear parts, through any nesting."""
        terms, met, auxiliaries = (
            self.builder.terms,
            self.builder.origins,
            self.builder.auxiliaries.labels,
        )
        keys = [key for row in rows for key in row.linear]
        seen = set(keys)
        for key in keys:
            for argument in terms[key].arguments if key in terms else ():
                keys += [inner for inner in argument.linear if inner not in seen]
                seen.update(argument.linear)
        return [
            origin_of(met[key])
            for key in dict.fromkeys(keys)
            if key not in terms and key not in auxiliaries
        ]

    def index(self, term: Term) -> int:
        return int(self._column[term.key]) - self.program.n

    def target_terms(self, *, parametric: bool = True) -> list[Term]:
        """Those of the targets, if wanted without the ones that hold a parameter."""
        builder = self.builder
        return [
            t
            for t in self._terms
            if parametric or not builder.is_parametric(builder.origins[t.key])
        ]

    def settled_operand(self, term: Term) -> int:
        """The one operand that the bounds leave a term."""
        first = self.program.terms.start[self.index(term)]
        if term.kind == Kind.ABS:
            return int(not self.analysis.ranges.least[first] >= 0)
        return int(self.analysis.live[first : first + len(term.arguments)].argmax())

    def argument(self, number: int) -> Sum:
        terms = self.program.terms
        key = self._keys[self.program.n + terms.owner[number]]
        return self.builder.terms[key].arguments[number - terms.start[terms.owner[number]]]

    @cached_property
    def _keys(self) -> list[int]:
        return np.argsort(self._column)[np.count_nonzero(self._column < 0) :].tolist()

    def variable_at(self, column: int) -> Any:
        return origin_of(self.builder.origins[self._keys[column]])

    def affine(self, expressions: list[Sum]) -> Affine:
        return affine(expressions, self._column, self.program.cost.size)

    def written(self, expression: Sum) -> Any:
        """As a Pyomo expression. Its terms must have their stand-ins."""
        parts = (
            value
            * (self._defined[key] if key in self._defined else origin_of(self.builder.origins[key]))
            for key, value in expression.linear.items()
        )
        return sum(parts, expression.constant)

    def define_terms(self, define: Define) -> None:
        builder, defined = self.builder, self._defined
        for node, owner in self._met:
            value = builder.known[node]
            if node in builder.aliases:
                self._stand_ins[id(origin_of(node))] = self.rewritten(builder.aliases[node])
            elif value.is_constant:
                self._stand_ins[id(origin_of(node))] = value.constant
            elif not builder.opaque.isdisjoint(value.linear):
                self.left_alone.append((node, owner))
            else:
                ((key, factor),) = value.linear.items()
                if key not in defined:
                    defined[key] = define(builder.terms[key], node, self._operands(node), owner)
                self._stand_ins[id(origin_of(node))] = factor * defined[key]

    def _operands(self, node: Node) -> list[Any]:
        operands = [
            self.rewritten(part) for part in self.builder.caches["operands"].get(node, node.args)
        ]
        if node.op == Op.ABS:
            return [operands[0], -operands[0]]
        return [-operand for operand in operands] if node.op == Op.MIN else operands

    def changed_bodies(self) -> list[tuple[Any, Any]]:
        """The objectives and constraints among the targets that hold a term, with new bodies."""
        others = {id(stated.origin) for stated, _ in self.conditions} | self.builder.restated.keys()
        bodies = [(c, body_of(c)) for c in self._targets.components if id(c) not in others]
        return [(c, self.rewritten(body)) for c, body in bodies if self._holds_term(body)]

    def _require_in_place(self, component: Any) -> None:
        if self._targets.guards.is_displaced(component):
            raise refusal(
                component,
                "a Reference puts it into or out of a disjunct. Declare it where it must hold",
            )

    def replace_restated(self, block: Any) -> None:
        for component in self._targets.components:
            if (rows := self.builder.restated.get(id(component))) is None:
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
