"""The long linear sums of a model that is checked often, evaluated together.

The products are NumPy's and the sums are Python's, so the digits are those of `pyo.value`.
"""

from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ...core.arrays import Vector
from ...reductions.formulation.formulated import Formulation
from ..reading.inspecting import Values, has_parts
from .as_written import as_written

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
    def __init__(self, formulation: Formulation) -> None:
        variables, objective = formulation.variables, formulation.objective
        column = {id(variables[key]): place for place, key in enumerate(formulation.keys.tolist())}
        pending = [body for _, _, body, _ in as_written(formulation.to_check)]
        pending += [] if objective is None else [objective.expression.origin]
        self._slices: list[tuple[Any, slice]] = []
        terms, seen = list[tuple[float, int]](), set[int]()
        while pending:
            if not has_parts(node := pending.pop()) or id(node) in seen:
                continue
            seen.add(id(node))
            if node.__class__ is not LinearExpression:
                pending.extend(node.args)
            elif node.nargs() >= _LONG and (found := _terms(node, column)) is not None:
                self._slices.append((node, slice(len(terms), len(terms) + len(found))))
                terms += found
        self._factors = np.array([factor for factor, _ in terms], dtype=float)
        self._columns = np.array([place for _, place in terms], dtype=np.intp)

    def at(self, x: Vector) -> Values:
        """By the id of each sum."""
        products = memoryview(self._factors * x[self._columns])
        return {id(node): sum(products[part]) for node, part in self._slices}
