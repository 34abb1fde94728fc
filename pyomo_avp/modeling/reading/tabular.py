"""The data behind a node: the entries of an indexed component, and the pieces of a function."""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo

from ...ir.graph.expression_nodes import Node
from ...ir.operators.simplices import Point
from .inspecting import entry_of, number


def holds_variables(table: Any) -> bool:
    kinds = pyo.Var, pyo.BooleanVar, pyo.Expression
    return not table.is_expression_type() and table.ctype in kinds


class TableEntries:
    def __init__(self, table: Any, node_of: Callable[[Any], Node], holds: int) -> None:
        self._table, self._node_of, self.holds = table, node_of, holds
        self._groups: dict[tuple[bool, ...], dict[Any, list[Any]]] = {}

    @property
    def name(self) -> str:
        return str(self._table.name)

    def keys(self, free: tuple[bool, ...], fixed: tuple[Any, ...]) -> list[Any]:
        if free not in self._groups:
            table, groups = self._table, defaultdict(list)
            has_default = table.ctype is pyo.Param and table.default() is not pyo.Param.NoValue
            if has_default and not table.index_set().isfinite():
                raise ValueError(f"'{table.name}' has no list of keys. Index it by a finite Set")
            for key in table:
                key = key if isinstance(key, tuple) else (key,)
                parts = list(zip(key, free, strict=False))
                has_text = any(isinstance(a, str) for a, is_free in parts if is_free)
                if len(key) == len(free) and not has_text:
                    groups[tuple(a for a, is_free in parts if not is_free)].append(key)
            self._groups[free] = groups
        return self._groups[free].get(fixed, [])

    def entry(self, key: Any) -> Node:
        return self._node_of(entry_of(self._table, key))


def pieces_of(function: Any) -> tuple[list[list[Point]], list[list[float]]]:
    """The corners of each simplex, and the heights there. Pyomo has no public way to them."""
    if not function._simplices:
        raise ValueError(f"the function '{function.name}' has no pieces")
    corners = [[tuple(map(float, function._points[i])) for i in s] for s in function._simplices]
    pairs = zip(function._linear_functions, corners, strict=True)
    return corners, [[number(piece(*point)) for point in points] for piece, points in pairs]
