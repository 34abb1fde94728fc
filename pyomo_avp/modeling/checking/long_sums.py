"""The long linear sums of a model that is checked often, evaluated together.

The products are NumPy's and the sums are Python's, so the digits are those of `pyo.value`.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ...core.arrays import Vector
from ..reading.walking import Values, has_parts

_LONG = 6  # terms
_EXACT = 2**53  # an integer below this is a double


def _terms(node: Any, column: dict[int, int]) -> list[tuple[float, int]] | None:
    """None unless each is a plain number times a free variable."""
    terms = []
    for part in node.args:
        factor, variable = part.args if part.__class__ is MonomialTermExpression else (1, part)
        if (
            factor.__class__ not in (float, int)
            or id(variable) not in column
            or abs(factor) > _EXACT
        ):
            return None
        terms.append((factor, column[id(variable)]))
    return terms


class LongSums:
    def __init__(self, expressions: Iterable[Any], variables: list[Any]) -> None:
        column = {id(variable): place for place, variable in enumerate(variables)}
        self._spans: list[tuple[Any, slice]] = []
        terms, pending, seen = list[tuple[float, int]](), list(expressions), set[int]()
        while pending:
            if not has_parts(node := pending.pop()) or id(node) in seen:
                continue
            seen.add(id(node))
            if node.__class__ is not LinearExpression:
                pending.extend(node.args)
            elif node.nargs() >= _LONG and (own := _terms(node, column)) is not None:
                self._spans.append((node, slice(len(terms), len(terms) + len(own))))
                terms += own
        self._factors = np.array([factor for factor, _ in terms], dtype=float)
        self._columns = np.array([place for _, place in terms], dtype=np.intp)

    def at(self, x: Vector) -> Values:
        """By the id of each sum."""
        products = memoryview(self._factors * x[self._columns])
        return {id(node): sum(products[span]) for node, span in self._spans}
