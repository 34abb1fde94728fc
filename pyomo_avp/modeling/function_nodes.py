"""The expression nodes of `sign`, `interp`, `count_nonzero`, `sum_largest` and `kth_largest`.

A pickled model names these classes, so they keep this module and their names.
"""

import bisect
import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, ClassVar

from pyomo.core.expr import numeric_expr as numeric
from pyomo.core.expr.numvalue import value

from ..core.tolerances import DUST, ROUNDING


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
    NAME: ClassVar[str]

    def __init__(self, args: Sequence[Any]) -> None:
        self._args_ = tuple(args)

    @property
    def args(self) -> tuple[Any, ...]:
        return self._args_

    def nargs(self) -> int:
        return len(self._args_)

    def getname(self, *_args: Any, **_options: Any) -> str:
        return self.NAME

    @staticmethod
    def of_numbers(numbers: Sequence[float]) -> float:
        raise NotImplementedError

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

    @staticmethod
    def of_numbers(numbers: Sequence[float]) -> float:
        return int(numbers[0] > 0) - int(numbers[0] < 0)

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"sign({values[0]})"


class CountNonzeroExpression(_OnZeros):
    __slots__ = ()
    NAME = "count_nonzero"

    @staticmethod
    def of_numbers(numbers: Sequence[float]) -> float:
        return sum(1 for number in numbers if number != 0)

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"count_nonzero([{', '.join(values)}])"


def split_curve(parts: Sequence[Any]) -> tuple[Any, Sequence[Any], Sequence[Any]]:
    """The arguments of an `InterpExpression`, as e, xs and ys."""
    count = len(parts) // 2
    return parts[0], parts[1 : 1 + count], parts[1 + count :]


def require_rising(xs: Sequence[float]) -> None:
    for earlier, later in pairwise(xs):
        if not earlier < later:
            raise ValueError(
                f"interp() needs xs that rise, but {later} follows {earlier}. Sort the points, and "
                "write a step with Expr_if"
            )


class InterpExpression(FunctionNode):
    __slots__ = ()
    NAME = "interp"

    @staticmethod
    def of_numbers(numbers: Sequence[float]) -> float:
        at, xs, ys = split_curve(numbers)
        if (right := bisect.bisect_right(xs, at)) in (0, len(xs)):
            return ys[-1 if right else 0]
        slope = (ys[right] - ys[right - 1]) / (xs[right] - xs[right - 1])
        return slope * (at - xs[right - 1]) + ys[right - 1]

    def _to_string(self, values: list[str], *_: Any) -> str:
        at, xs, ys = split_curve(values)
        return f"interp({at}, [{', '.join(xs)}], [{', '.join(ys)}])"


class RankExpression(FunctionNode):
    """Its arguments are the values, and then k."""

    __slots__ = ()

    @classmethod
    def rank(cls, k: float, count: int) -> int:
        if not (1 <= k <= count and k % 1 == 0):
            raise ValueError(
                f"{cls.NAME}() got k = {k} for {count} values. "
                f"Pass a whole number from 1 to {count}"
            )
        return int(k)

    @classmethod
    def largest(cls, numbers: Sequence[float]) -> list[float]:
        return sorted(numbers[:-1], reverse=True)[: cls.rank(numbers[-1], len(numbers) - 1)]

    def _to_string(self, values: list[str], *_: Any) -> str:
        return f"{self.NAME}([{', '.join(values[:-1])}], {values[-1]})"


class SumLargestExpression(RankExpression):
    __slots__ = ()
    NAME = "sum_largest"

    @staticmethod
    def of_numbers(numbers: Sequence[float]) -> float:
        return sum(SumLargestExpression.largest(numbers))


class KthLargestExpression(RankExpression):
    __slots__ = ()
    NAME = "kth_largest"

    @staticmethod
    def of_numbers(numbers: Sequence[float]) -> float:
        return KthLargestExpression.largest(numbers)[-1]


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
