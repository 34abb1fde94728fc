"""Reading expressions: each abs, maximum and minimum becomes a term, and the rest stays linear."""

import math
from dataclasses import dataclass, field
from typing import Any

from pyomo.core.expr.numeric_expr import AbsExpression, MaxExpression, MinExpression, PowExpression
from pyomo.core.expr.numvalue import native_types
from pyomo.repn.quadratic import QuadraticRepnVisitor
from pyomo.repn.util import ExprType, InvalidNumber

TERM_NODES = (AbsExpression, MaxExpression, MinExpression)

# Coefficients by the id of a variable or the key of a term, and a constant.
Linear = tuple[dict[int, float], float]


@dataclass(eq=False, slots=True)
class Term:
    """The absolute value of its one argument, or the maximum of several."""

    key: int
    arguments: list[Linear]
    halves: list[Any] = field(default_factory=list)  # once split: terms, or argument numbers
    index: int = -1  # in the program


@dataclass(frozen=True, slots=True)
class Use:
    """A node of the model, which equals `factor * term`, or just `factor` if it has no term."""

    node: Any
    term: Term | None
    factor: float
    parametric: bool = False  # it holds a mutable parameter or a fixed variable
    added: Linear | None = None  # to the above


class _Recorder:
    """Notes the variables that are met, and not their unused siblings."""

    def __init__(self) -> None:
        self.var_map: dict[int, Any] = {}
        self.var_order: dict[int, int] = {}

    def add(self, variable: Any) -> None:
        self.var_order[id(variable)] = len(self.var_map)
        self.var_map[id(variable)] = variable


def squared_argument(node: Any) -> Any:
    """e, if the node is abs(e)**2."""
    if node.__class__ is not PowExpression:
        return None
    base, exponent = node.args
    square = exponent.__class__ in native_types and exponent == 2
    return base.args[0] if square and base.__class__ is AbsExpression else None


def finite(repn: Any) -> Linear:
    """The linear part, if all of its numbers are finite."""
    for number in (repn.constant, *repn.linear.values(), *(repn.quadratic or {}).values()):
        try:
            usable = math.isfinite(number)
        except (TypeError, ValueError, ArithmeticError):
            usable = False
        if not usable:
            found = "; ".join(number.causes) if isinstance(number, InvalidNumber) else number
            raise ValueError(
                f"a finite number is needed where it has: {found}. Check its coefficients, "
                "and that its parameters and fixed variables have values"
            )
    return repn.linear, repn.constant


class Walker(QuadraticRepnVisitor):
    """With `symbolic`, a node whose value can change with a parameter keeps a term of its own."""

    def __init__(self, symbolic: bool) -> None:
        super().__init__({}, var_recorder=_Recorder())
        self._symbolic = symbolic
        self._shared: dict[Any, tuple[Term, float]] = {}
        self.terms: dict[int, Term] = {}  # by key
        self.uses: dict[int, Use] = {}  # by the id of the node, inner nodes first
        self.met: list[Any] = []  # all term nodes and squares of abs, inner nodes first

    def beforeChild(self, node: Any, child: Any, child_idx: int) -> Any:
        if id(child) in self.uses:
            return False, self._result(self.uses[id(child)])
        return self.before_child_dispatcher[child.__class__](self, child)

    def enterNode(self, node: Any) -> Any:
        inner = squared_argument(node)
        return super().enterNode(node) if inner is None else ((inner, 2), [])

    def exitNode(self, node: Any, data: Any) -> Any:
        if not isinstance(node, TERM_NODES):
            if self._symbolic and squared_argument(node) is not None:
                self.met.append(node)
            return super().exitNode(node, data)
        self.met.append(node)
        repns = [self.finalizeResult(argument) for argument in data]
        if any(repn.quadratic or repn.nonlinear is not None for repn in repns):
            result = self.Result()
            result.nonlinear = node
            return ExprType.GENERAL, result
        parametric = self._symbolic and self._is_parametric(node)
        arguments = [finite(repn) for repn in repns]
        if isinstance(node, AbsExpression):
            use = Use(node, *self._absolute(node, arguments[0], parametric), parametric)
        else:
            use = self._as_absolute(node, arguments) or Use(
                node, *self._extremum(node, arguments, parametric), parametric
            )
        self.uses[id(node)] = use
        return self._result(use)

    def _result(self, use: Use) -> Any:
        if use.term is None:
            return ExprType.CONSTANT, use.factor
        result = self.Result()
        if use.added is not None:
            result.linear, result.constant = dict(use.added[0]), use.added[1]
        result.linear[use.term.key] = use.factor
        return ExprType.LINEAR, result

    def _as_absolute(self, node: Any, arguments: list[Linear]) -> Use | None:
        """max(e, 0) = (e + |e|) / 2, so that max(e, 0), min(e, 0) and abs(e) share one pair.

        Only for a plain e against a modest number: nested terms would lose their convexity, and a
        large number would cost digits.
        """
        if self._symbolic or len(arguments) != 2:
            return None
        (other, number), (linear, constant) = sorted(arguments, key=lambda part: len(part[0]))
        if other or not linear or any(key in self.terms for key in linear):
            return None
        if abs(number - constant) > 1e4 * min(1.0, max(map(abs, linear.values()))):
            return None
        stand_in = AbsExpression((node.args[0] - node.args[1],))
        term, factor = self._absolute(stand_in, (linear, constant - number), False)
        half = {key: value / 2 for key, value in linear.items()}, (constant + number) / 2
        return Use(node, term, factor / (2 if isinstance(node, MaxExpression) else -2), added=half)

    def _absolute(self, node: Any, argument: Linear, parametric: bool) -> tuple[Term | None, float]:
        linear, constant = argument
        if parametric:
            return self._term(node, [(linear, constant)], id(node), 1.0)
        if not linear:
            return None, abs(constant)
        # abs(2x) and abs(−x) are one term: the signature has its first coefficient scaled to one.
        lead = linear[min(linear, key=self.var_recorder.var_order.__getitem__)]
        scaled = [(key, value / lead) for key, value in linear.items()] + [(0, constant / lead)]
        lost = any(not 1e-150 < abs(value) < 1e150 for value in (*linear.values(), constant or 1))
        signature = id(node) if lost else tuple(sorted(scaled))  # a ratio may over- or underflow
        return self._term(node, [(linear, constant)], signature, abs(lead))

    def _extremum(
        self, node: Any, given: list[Linear], parametric: bool
    ) -> tuple[Term | None, float]:
        """min(a, b) is −max(−a, −b)."""
        sign = 1.0 if isinstance(node, MaxExpression) else -1.0
        arguments = [
            ({key: sign * value for key, value in linear.items()}, sign * constant)
            for linear, constant in given
        ]
        if not parametric and not any(linear for linear, _ in arguments):
            return None, sign * max(constant for _, constant in arguments)
        signature = frozenset(
            (frozenset(linear.items()), constant) for linear, constant in arguments
        )
        if len(arguments) == 1:  # one argument would read as abs
            arguments *= 2
        stand_in = node if sign > 0 else -node
        return self._term(stand_in, arguments, id(node) if parametric else signature, 1.0)[0], sign

    def _term(
        self, stand_in: Any, arguments: list[Linear], signature: Any, size: float
    ) -> tuple[Term, float]:
        if signature not in self._shared:
            # Pyomo's handlers see the term as a variable, for which the node itself stands in.
            self.var_recorder.add(stand_in)
            self.terms[id(stand_in)] = term = Term(id(stand_in), arguments)
            self._shared[signature] = term, size
        term, own_size = self._shared[signature]
        return term, size / own_size

    def _is_parametric(self, node: Any) -> bool:
        pending = list(node.args)
        while pending:
            part = pending.pop()
            if part.__class__ in native_types:
                continue
            if id(part) in self.uses:
                if self.uses[id(part)].parametric:
                    return True
            elif part.is_expression_type():
                pending.extend(part.args)
            elif part.is_fixed() and not part.is_constant():
                return True
        return False

    def terms_within(self, expression: Any) -> set[int]:
        """The keys of the outermost terms of an expression that has been walked."""
        keys, pending = set(), [expression]
        while pending:
            part = pending.pop()
            if id(part) in self.uses:
                term = self.uses[id(part)].term
                keys |= set() if term is None else {term.key}
            elif part.__class__ not in native_types and part.is_expression_type():
                pending.extend(part.args)
        return keys
