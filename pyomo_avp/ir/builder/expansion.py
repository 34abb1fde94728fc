"""Expands nodes to polynomials. Sums and multiples are done here, and the rest by its operator."""

import math
from collections.abc import Iterator, Mapping
from functools import reduce
from itertools import repeat
from operator import mul
from typing import Any
from weakref import proxy

from ...core.clock import checkpoint
from ...core.rounding import net
from ..graph.algebra import FORMULATION_ERRORS, Sum, not_finite
from ..graph.expression_nodes import VARIABLE, Node, Op, bottom_up
from ..graph.operator import Operator
from ..graph.term_graph import TermGraph
from .auxiliaries import Auxiliaries, Need
from .complements import complemented
from .encodings import Encodings
from .intervals import Intervals, NeedsBounds
from .mccormick import mccormick_product
from .program_builder import ProgramBuilder
from .settings import Settings
from .values import Value

_KINKS = {Op.ABS, Op.MAX, Op.MIN}  # which a program holds as they were written
_BIG_M = 1e7  # from which its rounding nears the default `feasibility_tol`
_STEPS_TO_CHECKPOINT = 256
_DEEPEST = 60  # operators within each other, before the inner ones are formulated ahead


class Builder(ProgramBuilder):
    takes_jumps = True

    def __init__(
        self, graph: TermGraph, operators: Mapping[str | int, Operator], settings: Settings
    ) -> None:
        super().__init__(graph, operators, settings)
        weak = proxy(self)  # without a cycle, all that was built is freed at once
        self.intervals = Intervals(weak, {**settings.bounds, **settings.implied})
        self.auxiliaries = self._new_auxiliaries(weak)
        self.encodings = Encodings(weak, self.intervals, self.auxiliaries)
        self.known: dict[Node, Sum] = {}
        self.operators_met = self.rewrites = 0  # the second counts those that are no kinks
        self._with_rewrites: set[Node] = set()
        self._needs_of: dict[Node, list[Need]] = {}
        self._failures: dict[Node, Exception] = {}
        self._depth, self._is_ahead = 0, False

    def _new_auxiliaries(self, weak: Any) -> Auxiliaries:
        return Auxiliaries(weak, self.intervals)

    def expand(self, expression: Node) -> Sum:
        """As a polynomial of degree two at most."""
        if expression.op == Op.LINEAR:
            is_tidy = expression.holds & VARIABLE or math.isfinite(expression.data.constant)
            return expression.data if is_tidy else expression.data.tidied()
        result, steps = Sum({}), 0
        pending: list[Iterator[tuple[Node, float]]] = [iter(((expression, 1.0),))]
        while pending:
            for node, factor in pending[-1]:
                while (op := node.op) == Op.SUM and len(node.args) == 1 and node.data:
                    node, factor = node.args[0], factor * node.data[0]
                if not factor:
                    self.skip(node)
                elif not -_BIG_M < factor < _BIG_M and self._add_big_multiple(result, node, factor):
                    pass
                elif op == Op.LINEAR:
                    result.add(node.data, factor)
                    if len(node.data.linear) > _STEPS_TO_CHECKPOINT:
                        checkpoint()
                elif op in _KINKS and node.holds & VARIABLE:
                    result.add(self.formulated(node), factor)
                elif (parts := self._parts(node, factor)) is not None:
                    pending.append(parts)
                    break
                elif node.is_number:
                    result.add_constant(factor * self.number(node))
                else:
                    self.rewrites += 1
                    result.add(self.formulated(node), factor)
            else:
                pending.pop()
                if not (steps := steps + 1) % _STEPS_TO_CHECKPOINT:  # a shared sum is met often
                    checkpoint()
        return result.tidied()

    def _parts(self, node: Node, factor: float) -> Iterator[tuple[Node, float]] | None:
        """Each with its factor, if the node is a sum or a multiple."""
        if node.op == Op.SUM:
            factors = repeat(factor) if node.data is None else map(factor.__mul__, node.data)
            return zip(node.args, factors, strict=False)
        if node.op == Op.PRODUCT and not node.is_number:
            for weight, other in (node.args, node.args[::-1]):
                if weight.is_number:
                    return iter(((other, factor * self._coefficient(weight)),))
        if node.op == Op.QUOTIENT and not node.is_number and node.args[1].is_number:
            factor *= self.reciprocal(self.number(node.args[1]), node)
            return iter(((node.args[0], factor),))
        return None

    def _coefficient(self, node: Node) -> float:
        """Parameters that cancel, as in (p − 0.3)·x, leave no slope."""
        if node.op != Op.SUM:
            return self.number(node)
        return reduce(net, map(mul, map(self.number, node.args), node.data or repeat(1.0)))

    def reciprocal(self, value: float, quotient: Node) -> float:
        if not value:
            raise not_finite(f"a division by {self.source.text(quotient.args[1])}, which is zero")
        return 1 / value

    def _add_big_multiple(self, result: Sum, node: Node, factor: float) -> bool:
        """Multiplied out, its constant takes the digits of the constants beside it."""
        is_sum = node.op == Op.SUM and len(node.args) > 1
        if node.is_number or not (is_sum or self._parts(node, factor) is None):
            return False
        value = complemented(self, self.expand(node))
        self.rewrites += bool(value.constant)  # so the last check evaluates it as written
        result.add(value, factor)
        return True

    def formulated(self, node: Node) -> Sum:
        """A node that is no sum, formulated once however often it is used."""
        self.operators_met += 1
        needs = self.auxiliaries.needs
        if (found := self.known.get(node)) is not None:
            self.rewrites += node in self._with_rewrites
            needs += self._needs_of.get(node, ())
            return found
        checkpoint()
        if node in self._failures:
            raise self._failures[node]
        if self._depth >= _DEEPEST and not self._is_ahead:
            self._formulate_ahead(node)
        self._depth, rewrites, count = self._depth + 1, self.rewrites, len(needs)
        try:
            self.known[node] = found = self.by_operator(node)
        except NeedsBounds as cause:
            self.known[node] = found = self.without_bounds(node, cause)
        finally:
            self._depth -= 1
        if self.rewrites > rewrites:
            self._with_rewrites.add(node)
        if len(needs) > count:
            self._needs_of[node] = list(dict.fromkeys(needs[count:]))
        return found

    def _formulate_ahead(self, top: Node) -> None:
        """From the inside out, so that no nesting meets Python's limit on recursion."""
        self._is_ahead = True
        for node in bottom_up(top, self.known):
            if node is top or node.is_number or node.op not in self.operators:
                continue
            try:
                if self._parts(node, 1.0) is None:
                    with self.auxiliaries.needs_apart():
                        self.formulated(node)
            except FORMULATION_ERRORS as error:  # raised again if the node proves to be needed
                self._failures[node] = error.with_traceback(None)
        self._is_ahead = False

    def operator_of(self, node: Node) -> Operator:
        return self.operators.get(node.op) or self.operators[Op.UNKNOWN]

    def by_operator(self, node: Node) -> Sum:
        return self.operator_of(node).formulate(self, node)

    def without_bounds(self, node: Node, cause: Exception) -> Sum:
        """A free variable, for now. With the bounds that the rows imply, it may be formulated."""
        self.lacking.append((self.component, cause))
        self.intervals.wants_bounds = True
        return Sum({self.add_auxiliary(node): 1.0})

    def nonlinear(self, node: Node) -> Sum:
        """What an operator returns for a node that it cannot express."""
        error = ValueError(f"{self.source.text(node)} {self._why_not(node)}")
        if self.lacking:  # it may hold a node that was left free
            return self.without_bounds(node, error)
        raise error

    def _why_not(self, node: Node) -> str:
        if node.op == Op.EXTERNAL:
            return "calls an external function. Write it out"
        if not self.settings.takes_smooth:
            return "is not linear"
        return (
            "is a function that only bounded integers may have. Give its points to interp, or "
            "write it with powers, exp, log, sin and cos"
        )

    def switch_times(self, switch: Value, value: Value, node: Node) -> Value:
        return mccormick_product(self.auxiliaries, switch, value, node)

    # A transformation does more in these, as it has to write each node out again.

    def skip(self, node: Node) -> None:
        """For a part that has no effect."""

    def same_as(self, node: Node, other: Node) -> Sum:
        """For a node that is another way to write this one."""
        return self.expand(other)

    def restate(self, rows: list[tuple[float, Node, float]]) -> None:
        """More of the rows that stand for the component."""

    def is_exact(self, expression: Sum) -> bool:
        """Whether it holds no part that is left as it was written."""
        return True

    def is_rewritten(self, key: int) -> bool:
        """Whether a variable stands in a statement that is formulated, and not only looked at."""
        return True
