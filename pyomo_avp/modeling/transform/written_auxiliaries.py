"""The auxiliary variables of `avp.linearize` in Pyomo, and their rows, to be written out."""

import math
from dataclasses import dataclass
from typing import Any

import pyomo.environ as pyo

from ...ir.builder.auxiliaries import Auxiliaries, Definition
from ...ir.builder.expansion import Builder
from ...ir.builder.intervals import Intervals
from ...ir.builder.values import Value, key_of
from ...ir.graph.algebra import Sum
from ...ir.graph.expression_nodes import Node, Op, apply
from ...ir.graph.operator import BOTH


@dataclass(frozen=True, eq=False)
class Conditional:
    """excess <= 0 where the switch is one."""

    switch: Node
    excess: Value
    label: tuple[Any, Any]  # the node that it serves, and its component


class WrittenAuxiliaries(Auxiliaries):
    builder: Any  # a `SymbolicBuilder`

    def __init__(self, builder: Builder, intervals: Intervals, aliases: dict[Node, Node]) -> None:
        super().__init__(builder, intervals)
        self._aliases = aliases
        self.variables = pyo.VarList()
        self.variables.construct()
        self.rows: list[tuple[Any, Any, Any]] = []
        self.conditionals: list[Conditional] = []
        self.labels: dict[int, tuple[Any, Any]] = {}  # of each auxiliary, by its key
        self.made_for: dict[Node, Any] = {}  # the user's node, by one that is ours
        self._node: Any = None  # that is being defined

    def new(
        self,
        node: Any,
        lower: float = -math.inf,
        upper: float = math.inf,
        *,
        integer: bool = False,
        implied_integer: bool = False,
    ) -> Value:
        builder, variable = self.builder, self.variables.add()
        key = key_of(
            value := super().new(
                node, lower, upper, integer=integer, implied_integer=implied_integer
            )
        )
        is_switch = (integer or implied_integer) and (lower, upper) == (0, 1)
        if integer:
            variable.domain = pyo.Binary if is_switch else pyo.Integers
        builder.origins[key] = variable
        self.labels[key] = node, builder.component
        self._node = self._node if self.is_defining else node
        self._write_bounds(key, is_needed=is_switch)
        return Value(value.sum, builder.variable(key))

    def bound(self, auxiliary: Value) -> None:
        super().bound(auxiliary)
        self._write_bounds(key_of(auxiliary))

    def inline(self, auxiliary: Value, value: Value) -> bool:
        return False

    def _write_bounds(self, key: int, *, is_needed: bool = False) -> None:
        """They would not follow a parameter. But `gdp.bigm` and `gdp.hull` need them."""
        builder, node = self.builder, self.labels[key][0]
        is_mutable = isinstance(node, Node) and builder.is_parametric(node)
        if is_needed or builder.targets.guards.has_disjuncts or not is_mutable:
            ends = builder.auxiliary[key][:2]
            builder.origins[key].bounds = [None if math.isinf(end) else end for end in ends]

    def require(self, lower: float, value: Value, upper: float) -> None:
        super().require(lower, value, upper)
        self.rows.append((lower, value.node, upper))

    def require_if(self, switch: Value, lower: float, value: Value, upper: float) -> None:
        super().require_if(switch, lower, value, upper)
        for way, end in ((-1.0, lower), (1.0, upper)):
            if math.isfinite(end):
                label = self._node, self.builder.component
                self.conditionals.append(Conditional(switch.node, (value - end) * way, label))

    def term(self, node: Node) -> Value:
        self.made_for[node] = self._node
        return Value(self.builder.expand(node), node)

    def hinge(self, value: Value, node: Node) -> Value:
        return self.term(apply(Op.MAX, value.node, 0))

    def result(self, node: Node, value: Value) -> Sum:
        self._aliases[node] = value.node
        return value.sum

    def _if_unused(self, key: int) -> int:
        """A parameter that is zero now may come to need it."""
        return 0 if key in self.spent else BOTH

    def _define(self, node: Node, define: Definition, epigraph: bool, hypograph: bool) -> None:
        self._node = node
        super()._define(node, define, epigraph, hypograph)
