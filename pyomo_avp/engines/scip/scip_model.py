"""A model of PySCIPOpt's, with the few kinds of statement that a program needs."""

import math
from collections.abc import Sequence
from typing import Any

from .library import loaded

_INFINITE = 1e15  # a bound beyond this is left out
_SAFE_BIG_M, _LEAST_BIG_M = 1e4, 1e-3  # times SCIP's tolerances, the first is still small
_STRICT = 1e3  # the factor on a nonlinear row that is to hold more closely


def _end(value: float) -> float | None:
    return value if abs(value) < _INFINITE else None


class ScipModel:
    def __init__(self, *, is_strict: bool) -> None:
        """A strict one has no big-M, and its nonlinear rows hold more closely."""
        self.library, self._is_strict = loaded(), is_strict
        self.model = self.library.Model()
        self.model.hideOutput()

    def variable(
        self, lower: float = -math.inf, upper: float = math.inf, is_integer: bool = False
    ) -> Any:
        kind = "C" if not is_integer else "B" if 0 <= lower <= upper <= 1 else "I"
        return self.model.addVar(vtype=kind, lb=_end(lower), ub=_end(upper))

    def one_hot(self, count: int) -> list[Any]:
        """Expressions in new binaries, of which just one is on."""
        picks = [self.variable(0, 1, True) for _ in range(count - (count == 2))]
        if count == 2:
            return [picks[0], 1 - picks[0]]
        self.require(1, self.library.quicksum(picks), 1)
        return picks

    def total(self, parts: Sequence[tuple[float, Any]], constant: float) -> Any:
        if len(parts) == 1 and parts[0][0] == 1 and not constant:
            return parts[0][1]
        polynomial, terms = self.library.Expr, [weight * part for weight, part in parts]
        plain = self.library.quicksum(term for term in terms if isinstance(term, polynomial))
        return sum((term for term in terms if not isinstance(term, polynomial)), plain + constant)

    def general(self, expression: Any) -> Any:
        """PySCIPOpt multiplies a polynomial out, which costs time and digits."""
        if isinstance(expression, self.library.Variable):
            return expression
        return self.library.scip.buildGenExprObj(expression)

    def _is_linear(self, expression: Any) -> bool:
        return isinstance(expression, self.library.Expr) and expression.degree() <= 1

    def require(self, lower: float, expression: Any, upper: float) -> None:
        if self._is_strict and not self._is_linear(expression):
            lower, expression, upper = _STRICT * lower, _STRICT * expression, _STRICT * upper
        if (ends := (_end(lower), _end(upper))) != (None, None):
            self.model.addCons(self.library.ExprCons(expression, *ends))

    def _above(self, expression: Any) -> Any:
        """Itself if it is linear in some variable, and otherwise a variable that is no lower."""
        if self._is_linear(expression) and expression.degree():
            return expression
        self.require(-math.inf, expression - (above := self.variable()), 0)
        return above

    def require_if(self, switch: Any, excess: Any, most: float) -> None:
        """excess <= 0 where the switch is one. It is known to be at most `most` anyway.

        Where that is no modest big-M, it is an indicator constraint.
        """
        if most <= 0:
            return
        if not switch.degree():
            self.require(-math.inf, excess, 0)
        elif most <= _SAFE_BIG_M and not self._is_strict:
            self.require(-math.inf, excess + max(most, _LEAST_BIG_M) * (switch - 1), 0)
        else:
            self.require(0, (binary := self.variable(0, 1, True)) - switch, 0)
            self.model.addConsIndicator(self._above(excess) <= 0, binary)

    def minimise(self, cost: Any) -> None:
        self.model.setObjective(cost if self._is_linear(cost) else self._above(cost))
