"""The helpers of `avp.linearize`: Pyomo variables, and rows that are kept to be written out."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression

from ..reading.algebra import Sum
from ..reading.helpers.definitions import Definition, Helpers
from ..reading.helpers.pushes import BOTH
from ..reading.helpers.values import Value, key_of

if TYPE_CHECKING:
    from .symbolic import SymbolicReader


@dataclass(frozen=True, eq=False)
class Conditional:
    """excess <= 0 where the switch is one."""

    switch: Any
    excess: Value
    label: tuple[Any, Any]  # the node that it serves, and its component


class WrittenHelpers(Helpers):
    _reader: "SymbolicReader"

    def __init__(self, reader: "SymbolicReader") -> None:
        super().__init__(reader)
        self.variables = pyo.VarList()
        self.variables.construct()
        self.rows: list[tuple[Any, Any, Any]] = []
        self.conditionals: list[Conditional] = []
        self.labels: dict[int, tuple[Any, Any]] = {}  # of each helper, by its key
        self.made_for: dict[int, Any] = {}  # the user's node, by the id of one that is ours
        self._node: Any = None  # that is being defined

    def new(
        self,
        node: Any,
        lower: float = -math.inf,
        upper: float = math.inf,
        *,
        integer: bool = False,
        whole: bool = False,
    ) -> Value:
        reader, variable = self._reader, self.variables.add()
        key = key_of(value := super().new(node, lower, upper, integer=integer, whole=whole))
        is_switch = (integer or whole) and (lower, upper) == (0, 1)
        if integer:
            variable.domain = pyo.Binary if is_switch else pyo.Integers
        reader.keys[id(variable)], reader.origins[key] = key, variable
        self.labels[key] = node, reader.component
        self._node = self._node if self.follows_pushes else node
        self._write_bounds(key, is_needed=is_switch)
        return Value(value.read, variable)

    def bound(self, helper: Value) -> None:
        super().bound(helper)
        self._write_bounds(key_of(helper))

    def inline(self, helper: Value, value: Value) -> bool:
        return False

    def _write_bounds(self, key: int, *, is_needed: bool = False) -> None:
        """They would not follow a parameter. But `gdp.bigm` and `gdp.hull` need them."""
        reader, node = self._reader, self.labels[key][0]
        is_mutable = node.is_expression_type() and reader.is_parametric(node)
        if is_needed or reader.guards.has_disjuncts or not is_mutable:
            ends = reader.hidden[key][:2]
            reader.origins[key].bounds = [None if math.isinf(end) else end for end in ends]

    def require(self, lower: float, value: Value, upper: float) -> None:
        super().require(lower, value, upper)
        self.rows.append((lower, value.written, upper))

    def require_if(self, switch: Value, lower: float, value: Value, upper: float) -> None:
        super().require_if(switch, lower, value, upper)
        for way, end in ((-1.0, lower), (1.0, upper)):
            if math.isfinite(end):
                label = self._node, self._reader.component
                self.conditionals.append(Conditional(switch.written, (value - end) * way, label))

    def _term(self, node: Any) -> Value:
        self.made_for[id(node)] = self._node
        return Value(self._reader.read(node), node)

    def times(self, switch: Value, value: Value, node: Any) -> Value:
        return self._term(pyo.Expr_if(switch.written >= 1, value.written, 0))

    def hinge(self, value: Value, node: Any) -> Value:
        return self._term(MaxExpression((value.written, 0)))

    def result(self, node: Any, value: Value) -> Sum:
        self._reader.aliases[id(node)] = value.written
        return value.read

    def _if_unused(self, key: int) -> int:
        """A parameter that is zero now may come to push it."""
        return 0 if key in self.spent else BOTH

    def _define(self, node: Any, define: Definition, down: bool, up: bool) -> None:
        self._node = node
        super()._define(node, define, down, up)
