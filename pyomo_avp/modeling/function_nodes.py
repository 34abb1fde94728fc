"""The expression nodes of `sign`, `interp`, `count_nonzero`, `sum_largest` and `kth_largest`.

A pickled model names these classes, so they keep this module and their names.
"""

import math
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import is_potentially_variable, value

from ..core.tolerances import DUST, ROUNDING


@cache
def operator_named(name: str) -> Any:
    """The table needs SciPy, which importing the package must not load."""
    from ..ir.operators.table import OPERATORS

    return OPERATORS[name]


def _size(node: Any, value_of: Callable[[Any], float]) -> float:
    """Of the numbers that cancel in a sum."""
    if isinstance(node, numeric.SumExpression | numeric.NegationExpression | numeric.AbsExpression):
        return sum(_size(part, value_of) for part in node.args)
    if isinstance(node, numeric.ProductExpression):
        return math.prod(_size(part, value_of) for part in node.args)
    if isinstance(node, numeric.DivisionExpression):
        return _size(node.args[0], value_of) / abs(value_of(node.args[1]))
    is_named = hasattr(node, "is_named_expression_type") and node.is_named_expression_type()
    return _size(node.expr, value_of) if is_named else abs(value_of(node))


class FunctionNode(numeric.NumericExpression):
    # Before Pyomo 6.11 the base has this slot, and a clone fails unless it is filled.
    __slots__ = () if "_args_" in numeric.NumericExpression.__slots__ else ("_args_",)
    PRECEDENCE = None
    NAME: str

    def __init__(self, args: Sequence[Any]) -> None:
        self._args_ = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *_args: Any, **_options: Any) -> str:
        return self.NAME

    def of_numbers(self, numbers: Sequence[float]) -> float:
        return operator_named(self.NAME).of_numbers(numbers)

    def evaluated(self, numbers: Sequence[float], value_of: Callable[[Any], float]) -> float:
        """`value_of` evaluates any part of the arguments."""
        return self.of_numbers(numbers)

    def _apply_operation(self, result: Sequence[Any]) -> float:
        # A table that is read at a variable passes on its entry, and not that entry's value.
        return self.evaluated([*map(value, result)], value)


class _OnZeros(FunctionNode):
    """x − y is zero where it is so but for rounding. No doubles may make several such exact."""

    __slots__ = ()

    def evaluated(self, numbers: Sequence[float], value_of: Callable[[Any], float]) -> float:
        def is_dust(number: float, part: Any) -> bool:
            size = abs(number)
            return 0 < size <= DUST and size <= ROUNDING * _size(part, value_of)

        pairs = zip(numbers, self.args, strict=True)
        return self.of_numbers([0 if is_dust(*pair) else pair[0] for pair in pairs])


class SignExpression(_OnZeros):
    __slots__ = ()
    NAME = "sign"

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"sign({values[0]})"


class CountNonzeroExpression(_OnZeros):
    __slots__ = ()
    NAME = "count_nonzero"

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"count_nonzero([{', '.join(values)}])"


class InterpExpression(FunctionNode):
    __slots__ = ()
    NAME = "interp"

    def _to_string(self, values: list[str], *_: Any) -> str:
        at, xs, ys = operator_named(self.NAME).split(values)
        return f"interp({at}, [{', '.join(xs)}], [{', '.join(ys)}])"


class RankExpression(FunctionNode):
    """Its arguments are the values, and then k."""

    __slots__ = ()

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"{self.NAME}([{', '.join(values[:-1])}], {values[-1]})"


class SumLargestExpression(RankExpression):
    __slots__ = ()
    NAME = "sum_largest"


class KthLargestExpression(RankExpression):
    __slots__ = ()
    NAME = "kth_largest"


class OperatorExpression(FunctionNode):
    """For an operator that has no class here."""

    __slots__ = ("NAME",)

    def __init__(self, args: Sequence[Any], name: str) -> None:
        super().__init__(args)
        self.NAME = name

    def create_node_with_local_data(self, args: Sequence[Any]) -> "OperatorExpression":
        is_variable = any(map(is_potentially_variable, args))
        return (OperatorExpression if is_variable else NPV_OperatorExpression)(args, self.NAME)

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"{self.NAME}({', '.join(values)})"


class NPV_OperatorExpression(OperatorExpression):
    __slots__ = ()

    def is_potentially_variable(self) -> bool:
        return False


# Pyomo's writers decide once for each class whether it is a constant, so those need their own.
class NPV_SignExpression(numeric.Numeric_NPV_Mixin, SignExpression):
    __slots__ = ()


class NPV_CountNonzeroExpression(numeric.Numeric_NPV_Mixin, CountNonzeroExpression):
    __slots__ = ()


class NPV_InterpExpression(numeric.Numeric_NPV_Mixin, InterpExpression):
    __slots__ = ()


class NPV_SumLargestExpression(numeric.Numeric_NPV_Mixin, SumLargestExpression):
    __slots__ = ()


class NPV_KthLargestExpression(numeric.Numeric_NPV_Mixin, KthLargestExpression):
    __slots__ = ()


WITHOUT_VARIABLES: dict[type[FunctionNode], type[FunctionNode]] = {
    SignExpression: NPV_SignExpression,
    CountNonzeroExpression: NPV_CountNonzeroExpression,
    InterpExpression: NPV_InterpExpression,
    SumLargestExpression: NPV_SumLargestExpression,
    KthLargestExpression: NPV_KthLargestExpression,
}
