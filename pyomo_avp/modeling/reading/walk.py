"""The one walk from Pyomo's expressions to the graph's nodes. It reformulates nothing.

Pyomo's visitors are not used: they expand squares, ignore the strictness of a condition, and share
tables that a failed walk leaves changed for the rest of the process.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from pyomo.contrib.piecewise import PiecewiseLinearExpression
from pyomo.core.expr import logical_expr as logical
from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr import relational_expr as relational
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import native_types
from pyomo.core.expr.template_expr import GetItemExpression

from ...core.clock import checkpoint
from ...core.rounding import net_slope
from ...ir.graph.algebra import FORMULATION_ERRORS, Sum
from ...ir.graph.expression_nodes import FREE, PARAMETRIC, VARIABLE, Node, Op, apply, as_node
from ...ir.graph.statements import Guard
from ...ir.operators.functions import SMOOTH_FUNCTIONS
from ...ir.operators.simplices import Pieces
from ..function_nodes import FunctionNode
from .inspecting import binary_of, coefficient, is_number, number, variables_in
from .tabular import TableEntries, holds_variables, pieces_of

# A subclass counts as the first of its bases that is here.
_OPERATORS: dict[type, str] = {
    numeric.SumExpression: Op.SUM,
    numeric.ProductExpression: Op.PRODUCT,
    numeric.DivisionExpression: Op.QUOTIENT,
    numeric.PowExpression: Op.POWER,
    numeric.AbsExpression: Op.ABS,
    numeric.MaxExpression: Op.MAX,
    numeric.MinExpression: Op.MIN,
    numeric.Expr_ifExpression: Op.IF,
    numeric.UnaryFunctionExpression: Op.FUNCTION,
    numeric.ExternalFunctionExpression: Op.EXTERNAL,
    FunctionNode: Op.FUNCTION,
    GetItemExpression: Op.LOOKUP,
    PiecewiseLinearExpression: Op.PIECEWISE,
    logical.CountIfExpression: Op.COUNT,
    relational.InequalityExpression: Op.LESS,
    relational.RangedExpression: Op.LESS,
    relational.EqualityExpression: Op.EQUAL,
    relational.NotEqualExpression: Op.NOT_EQUAL,
    logical.AllDifferentExpression: Op.ALL_DIFFERENT,
    logical.AtLeastExpression: Op.AT_LEAST,
    logical.AtMostExpression: Op.AT_MOST,
    logical.ExactlyExpression: Op.EXACTLY,
    logical.NotExpression: Op.NOT,
    logical.AndExpression: Op.AND,
    logical.OrExpression: Op.OR,
    logical.ImplicationExpression: Op.IMPLIES,
    logical.XorExpression: Op.XOR,
    logical.EquivalenceExpression: Op.IFF,
}
_PLAIN = {Op.ABS, Op.MAX, Op.MIN}  # the commonest, whose nodes have no data
_NUMBERS = {float, int}
_SUMS = {LinearExpression, SumExpression}
_MULTIPLES = {NegationExpression, ProductExpression, DivisionExpression}
_KNOWN_FUNCTIONS = {*SMOOTH_FUNCTIONS, "floor", "ceil"}
_STEPS_TO_CHECKPOINT, _LONG_SUM = 256, 4


def _operator_of(part: Any) -> str:
    """It holds for all of that class."""
    if part.__class__ in native_types:
        return Op.LINEAR
    if part.is_named_expression_type():
        return Op.NAMED
    if not part.is_expression_type():
        is_boolean = part.is_variable_type() and part.is_logical_type()
        return Op.BOOLEAN if is_boolean else Op.LINEAR
    if part.__class__ is MonomialTermExpression or (part.is_numeric_type() and is_number(part)):
        return Op.LINEAR
    other = Op.UNKNOWN if part.is_numeric_type() else Op.UNKNOWN_CONDITION
    return next((_OPERATORS[base] for base in part.__class__.__mro__ if base in _OPERATORS), other)


def _add_number(result: Sum, part: Any, factor: float) -> None:
    """Addend by addend, as a sum's parameters may cancel."""
    if isinstance(part, numeric.SumExpression):
        for addend in part.args:
            _add_number(result, addend, factor)
    else:
        result.add_constant(factor * number(part))


def _holds(part: Any) -> int:
    """Of a number."""
    return PARAMETRIC if hasattr(part, "is_constant") and not part.is_constant() else 0


def _in_runs(parts: Sequence[Any]) -> Iterator[Any]:
    """Neighbours that are multiples of variables become one leaf."""
    for kind, run in groupby(parts, type):
        members = [*run]
        yield from [LinearExpression(members)] if kind is MonomialTermExpression else members


def _as_multiple(part: Any) -> tuple[float, Any] | None:
    """A plain number and what it multiplies, if a negation, product or quotient is that."""
    if (kind := part.__class__) is NegationExpression:
        return -1.0, part.args[0]
    first, second = part.args
    if kind is ProductExpression:
        return (first + 0.0, second) if type(first) in _NUMBERS else None
    return (1 / second, first) if type(second) in _NUMBERS and second else None


def _parts(part: Any, op: str) -> Iterable[Any]:
    """Those that become its arguments."""
    if op == Op.SUM:
        return part.args if len(part.args) < _LONG_SUM else _in_runs(part.args)
    if op == Op.LESS:
        low, *rest = part.args
        return -math.inf if low is None else low, *(math.inf if a is None else a for a in rest)
    if op == Op.NAMED:
        return () if part.expr is None else (part.expr,)
    return () if op == Op.BOOLEAN else part.args[op == Op.LOOKUP :]


class Walk:
    def __init__(self, guard_around: Callable[[Any], Guard | None]) -> None:
        self.variables: list[Any] = []
        self.keys: dict[int, int] = {}  # by the id of a variable that is not fixed
        self.booleans: list[Node] = []
        self.nodes: dict[int, Node] = {}  # by the id of their origin, which they keep alive
        self._guard_around = guard_around
        self._operators: dict[type, str] = {}  # by class
        self._flat_classes: set[type] = set()
        self._numbers: dict[float, Node] = {}
        self._tables: dict[int, TableEntries] = {}

    def key_of(self, variable: Any) -> int:
        if (key := self.keys.get(id(variable))) is None:
            self.keys[id(variable)] = key = len(self.variables)
            self.variables.append(variable)
            if not key % _STEPS_TO_CHECKPOINT:
                checkpoint()
        return key

    def node(self, expression: Any) -> Node:
        """Without recursion, so that no nesting meets Python's limit."""
        nodes, operators = self.nodes, self._operators
        pending: list[tuple[Any, str, Any, Iterator[Any], list[Node]]] = []
        parts, args = iter((expression,)), list[Node]()
        while True:
            for part in parts:
                if (op := operators.get(kind := part.__class__)) is None:
                    op = operators[kind] = _operator_of(part)
                if op == Op.LINEAR:
                    args.append(self._leaf(part))
                elif kind in _SUMS and self._is_linear(part.args):
                    args.append(self._linear(part, part.args))
                elif (found := nodes.get(id(part))) is not None:
                    args.append(found)
                else:
                    if kind in _MULTIPLES and (multiple := _as_multiple(part)):
                        pending.append((part, Op.SUM, multiple[:1], parts, args))
                        parts = iter(multiple[1:])
                    else:
                        pending.append((part, op, None, parts, args))
                        parts = iter(part.args if op in _PLAIN else _parts(part, op))
                    args = []
                    break
            else:
                if not pending:
                    return args[0]
                part, op, data, parts, outer = pending.pop()
                holds = VARIABLE
                for argument in args:
                    holds |= argument.holds
                nodes[id(part)] = node = Node(op, args, data, holds, part)
                if op not in _PLAIN and op != Op.SUM:
                    self._complete(node, part)
                if not len(nodes) % _STEPS_TO_CHECKPOINT:
                    checkpoint()
                (args := outer).append(node)

    def _is_flat(self, parts: Sequence[Any]) -> bool:
        """Whether they are all numbers, variables, and multiples of variables."""
        if self._flat_classes.issuperset(map(type, parts)):
            return True
        for part in parts:
            if (kind := part.__class__) not in self._operators:
                self._operators[kind] = _operator_of(part)
            if self._operators[kind] != Op.LINEAR:
                return False
            self._flat_classes.add(kind)
        return True

    def _is_linear(self, parts: Sequence[Any]) -> bool:
        """The same, with flat sums among them. A larger multiple of one may be part of a big-M."""
        for part in () if self._is_flat(parts) else parts:
            if (kind := part.__class__) not in self._flat_classes:
                weight, inner = (kind in _MULTIPLES and _as_multiple(part)) or (1.0, part)
                if inner.__class__ is not LinearExpression:
                    return False
                if not (0 < abs(weight) <= 1 and self._is_flat(inner.args)):
                    return False
        return True

    def _leaf(self, part: Any) -> Node:
        if type(part) in _NUMBERS:
            if (leaf := self._numbers.get(part)) is None:
                self._numbers[part] = leaf = as_node(part)
            return leaf
        if (key := self.keys.get(id(part))) is not None:
            return Node(Op.LINEAR, (), Sum({key: 1.0}), FREE | VARIABLE, part)
        return self._linear(part, (part,))

    def _linear(self, origin: Any, parts: Sequence[Any]) -> Node:
        try:
            holds = self._add(result := Sum({}), parts, 1.0)
            holds |= FREE | VARIABLE if result.linear else 0
            return Node(
                Op.LINEAR, (), result.tidied() if holds & VARIABLE else result, holds, origin
            )
        except FORMULATION_ERRORS as cause:
            holds = PARAMETRIC
            for variable in variables_in(origin, fixed=True):
                holds |= VARIABLE if variable.fixed else VARIABLE | FREE
                if not variable.fixed:
                    self.key_of(variable)
            holds *= origin.__class__ not in native_types  # such as a text among a table's keys
            return Node(Op.INVALID, (), cause.with_traceback(None), holds, origin)

    def _add(self, result: Sum, parts: Sequence[Any], factor: float) -> int:
        """Returns what they hold, other than free variables."""
        linear, keys, holds = result.linear, self.keys, 0
        if len(parts) > _STEPS_TO_CHECKPOINT:  # a shared sum is read at each use
            checkpoint()
        for part in parts:
            if (kind := part.__class__) is MonomialTermExpression:
                weight, part = part.args
                if weight.__class__ is not float and weight.__class__ is not int:
                    holds, weight = holds | _holds(weight), coefficient(weight)
                weight *= factor
            elif kind is float or kind is int:
                result.add_constant(factor * part)
                continue
            elif kind is LinearExpression or kind in _MULTIPLES:
                weight, inner = (kind in _MULTIPLES and _as_multiple(part)) or (1.0, part)
                holds |= self._add(result, inner.args, factor * weight)
                continue
            elif id(part) in keys or (kind not in native_types and part.is_variable_type()):
                weight = factor
            else:
                holds |= _holds(part)
                _add_number(result, part, factor)
                continue
            if (key := keys.get(id(part))) is None:
                if part.fixed:
                    holds |= VARIABLE | PARAMETRIC
                    result.add_constant(weight and weight * number(part))
                    continue
                key = self.key_of(part)
            linear[key] = net_slope(linear[key], weight) if key in linear else weight
        return holds

    def _complete(self, node: Node, part: Any) -> None:
        """With all that is not in its arguments."""
        op = node.op
        if op == Op.PRODUCT:
            for factor in node.args:
                if factor.op == Op.LINEAR and factor.holds == PARAMETRIC:
                    factor.data = Sum({}, coefficient(factor.origin))
        elif op in (Op.LESS, Op.EQUAL, Op.NOT_EQUAL):
            node.holds = apply(op, *node.args).holds
            strict = getattr(part, "strict", False)
            node.data = strict if isinstance(strict, tuple) else (strict,)
        elif op == Op.FUNCTION:
            is_known = isinstance(part, FunctionNode) or part.getname() in _KNOWN_FUNCTIONS
            node.op, node.data = part.getname() if is_known else op, part._apply_operation
        elif op == Op.NAMED and (fault := _fault_of_named(part)):
            node.op, node.data, node.holds = Op.INVALID, ValueError(fault), FREE | VARIABLE
        elif op == Op.BOOLEAN:
            node.args = (self._leaf(binary_of(part)),)
            node.holds |= PARAMETRIC if part.fixed else FREE
            self.booleans.append(node)
        elif op == Op.LOOKUP:
            node.op = op if part.is_numeric_type() else Op.BOOLEAN_LOOKUP
            node.data = entries = self._entries(part.args[0])
            node.holds |= entries.holds
        elif op == Op.PIECEWISE:
            function = part.pw_linear_function
            node.data = Pieces(partial(pieces_of, function), self._guard_around(function), function)

    def _entries(self, table: Any) -> TableEntries:
        """All its variables get their keys now. Its numbers are read only on demand."""
        if id(table) not in self._tables:
            holds = PARAMETRIC * bool(getattr(table, "mutable", False))
            for entry in table.values() if holds_variables(table) else ():
                is_plain = entry.is_variable_type() and entry.is_numeric_type() and not entry.fixed
                if is_plain:
                    self.key_of(entry)
                holds |= FREE if is_plain else self.node(entry).holds
            self._tables[id(table)] = TableEntries(table, self.node, holds)
        return self._tables[id(table)]


def _fault_of_named(part: Any) -> str:
    if part.expr is None:
        return f"the expression '{part.name}' has no value"
    if getattr(part, "ctype", object).__name__ == "Integral":
        return f"the integral '{part.name}' is not discretised. Discretise the model first"
    return ""
